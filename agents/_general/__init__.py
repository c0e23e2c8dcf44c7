"""One agent for any city: forecasts of coverage describe each action, and a network scores it."""
