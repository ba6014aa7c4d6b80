"""The `y` and `p` that a model's functions receive.

They are read by name, so that a model reads like the paper's equations. Each habit from other solvers, such as
`S, I, R = y` or `y[0]`, is answered with what to write instead.
"""

from collections.abc import Mapping
from typing import Any, NoReturn

from sweep.base.names import suggestion


class UnknownName(AttributeError):
    """A misuse of a `Namespace`. Its message is meant for the user as it stands."""


class Namespace:
    """Read-only values by name: `y.S`, or `p["lambda"]` for a name that Python reserves.

    kind: "state" or "parameter", for messages.
    """

    def __init__(self, kind: str, values: Mapping[str, object]) -> None:
        # Straight into the dict, past `__setattr__`. No name of a user's begins with an underscore.
        self.__dict__.update(values)
        self.__dict__["_kind"] = kind
        self.__dict__["_names"] = tuple(values)

    def __getattr__(self, name: str) -> Any:
        """Python calls this only for a name that is not there."""
        kind = self.__dict__["_kind"]
        names = self.__dict__["_names"]
        raise UnknownName(f'"{name}" is not a {kind} of this model. {suggestion(name, names)}', name=name)

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise UnknownName(f"{self._kind}s are read by name, as in y.S or p.beta, and not by position.")
        return getattr(self, name)

    def __iter__(self) -> NoReturn:
        raise UnknownName(f"{self._kind}s cannot be unpacked. Read each by its name, as in y.S or p.beta.")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise UnknownName(f"a {self._kind} cannot be changed. Put the new value in a local variable.")
