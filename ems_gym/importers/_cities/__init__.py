"""Real cities that are downloaded from their authors' repositories, imported once and cached."""
