"""A view as plain values, for comparing."""

import inspect

import numpy as np

from ems_gym.view import Ambulance, Call, View


def properties(part):
    """Return the value of each public property, however deep."""
    if isinstance(part, np.ndarray | tuple):
        return [properties(item) for item in part]
    if not isinstance(part, View | Ambulance | Call):
        return "nan" if part != part else part
    values = {}
    for name, _ in inspect.getmembers(type(part), lambda member: isinstance(member, property)):
        try:
            values[name] = properties(getattr(part, name))
        except (LookupError, ValueError) as error:
            assert name in ("call", "open_call", "decline_action"), name
            values[name] = type(error)
    return values
