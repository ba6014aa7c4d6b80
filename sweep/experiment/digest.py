"""A hash of everything that decides a compiled program, by which the cache finds it again.

It walks through dataclasses and containers, so a field that is added to a `Problem` counts without a change here.
The text that is hashed has each value's type and each container's length, so that different nestings do not collide.
"""

import dataclasses
import hashlib
from collections.abc import Iterator

import numpy as np

from sweep.model.formulas import as_keywords
from sweep.model.targets import Target, Targets


def digest_of(value: object) -> str:
    """The SHA-256 of the value's contents, in hexadecimal."""
    summary = hashlib.sha256()
    for piece in _pieces(value):
        summary.update(piece)
    return summary.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    """The bytes that stand for a value. Whatever is no container is taken to show all its contents in its `repr`."""
    yield f"<{type(value).__name__}>".encode()
    if isinstance(value, Targets):
        yield from _pieces(_description(value))
    elif dataclasses.is_dataclass(value) and not isinstance(value, Target):  # there may be thousands of those
        yield from _pieces(vars(value))
    elif isinstance(value, dict):
        yield str(len(value)).encode()
        for key_and_item in value.items():
            yield from _pieces(key_and_item)
    elif isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    else:
        yield repr(value).encode()


def _description(targets: Targets) -> list[object]:
    """A model as plain data. Python functions cannot be hashed, so the fingerprint of their trace stands for them."""
    model = targets.model
    observable_dims = {name: observable.dims for name, observable in model.observables.items()}
    return [
        {name: as_keywords(parameter) for name, parameter in targets.declared.items()},
        model.states,
        observable_dims,
        model.infected,
        model.dims,
        callable(model.initial),
        model.equations.fingerprint,
    ]
