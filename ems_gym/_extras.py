"""The message for an optional dependency that is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

from ems_gym._checks import InputError


class MissingExtraError(InputError, ModuleNotFoundError):
    """An optional dependency is not installed. The message says how to install it."""


@contextmanager
def needs_extra(what: str, extra: str) -> Iterator[None]:
    """Have the imports inside name the extra that installs them, if they fail."""
    try:
        yield
    except ModuleNotFoundError as error:
        missing = MissingExtraError(f"{what} needs {error.name}: pip install 'ems-gym[{extra}]'")
        missing.name = error.name
        raise missing from error
