"""Sends an experiment to another process, with its model's code and its tables as they are now."""

import pickle
from typing import Any

import jax

from sweep.base.errors import InputError


def pack(thing: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The model cannot be sent to other machines: {error}. Keep open files and locks out of its functions."
        ) from None


def unpack(packed: bytes) -> Any:
    with jax.enable_x64(True):  # or else the model's JAX arrays would arrive as float32
        return pickle.loads(packed)
