"""The errors and the warning that users see. Each message names the place, the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class SweepError(Exception):
    """A run could not be finished. The command line prints the message and exits with status 1."""


class InputError(SweepError, ValueError):
    """Something the user wrote is wrong. The command line prints the message and exits with status 2."""


class SweepWarning(UserWarning):
    """A result that may not be what it seems."""


@contextmanager
def place(prefix: str) -> Iterator[None]:
    """Put `prefix` before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix} {error}") from None
