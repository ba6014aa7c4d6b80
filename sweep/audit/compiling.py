"""Compiles the audit's programs with XLA, and keeps them in the cache on disk.

Three things make that faster, and none of them is part of JAX's stable interface. Each is left out if this version of
JAX lacks or refuses it, and the audit then does the same work more slowly:

    means                                       without it
    a CPU client of the audit's own             JAX's usual device, to which each call is handed over
    an XLA option that keeps to one thread      XLA's defaults
    `jax.experimental.serialize_executable`     no cache: every run compiles again
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from sweep.backend.cache import cached
from sweep.backend.turns import end_turn
from sweep.base.activity import compiling
from sweep.base.call_stack import with_roomy_stack
from sweep.model.jax_compat import compiled_quickly
from sweep.model.lapack import lower_for_cpu
from sweep.model.recording import on_host

OfRow = Callable[[jax.Array], jax.Array]
OfRows = Callable[[np.ndarray], jax.Array]
# The machine code, with the structures of its arguments and its result. Only JAX reads it.
_Stored = tuple[bytes, Any, Any]

# The sweep's workers hold the other cores.
_XLA_OPTIONS: dict[str, Any] = {"xla_cpu_multi_thread_eigen": False}
_SOURCE_FOLDER = Path(__file__).parent


@with_roomy_stack
def compile_for_rows(of_row: OfRow, shape: tuple[int, int], key: tuple[str, ...]) -> OfRows:
    """A program that applies `of_row` to each row of an array of that shape. `key` names the function in the cache."""
    with on_host():
        own_device = _own_device()
        if own_device is not None:
            # A fault of the function itself is raised again below.
            with contextlib.suppress(Exception):
                return _cached_or_compiled(of_row, shape, key, own_device)
        return _cached_or_compiled(of_row, shape, key, _usual_device())


@functools.cache
def _own_device() -> jax.Device | None:
    """A CPU that computes in the calling thread, or None. JAX's own hands each call over, at four times the cost."""
    try:
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(asynchronous=False)
        return client.devices()[0]
    except Exception:
        return None


def _usual_device() -> jax.Device:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return jax.local_devices()[0]


def _source_digest() -> str:
    """Changes with any edit to this package's files."""
    summary = hashlib.sha256()
    for path in sorted(_SOURCE_FOLDER.rglob("*.py")):
        summary.update(path.read_bytes())
    return summary.hexdigest()


_SOURCE_AT_IMPORT = _source_digest()


def _cached_or_compiled(of_row: OfRow, shape: tuple[int, int], key: tuple[str, ...], device: jax.Device) -> OfRows:
    """The program from the cache, if the same code and libraries made one for `key`; otherwise a new one.

    The cache itself tells apart processors, the installed libraries and the sources of the layers below this one.
    """

    @compiling("the audit")
    def make() -> tuple[OfRows, _Stored | None]:
        lowered = _lowered(of_row, shape, device)
        end_turn()
        compiled = compiled_quickly(lowered, _XLA_OPTIONS)
        return compiled, _storable(lowered, compiled)

    # After an edit or an upgrade under a running process, the files do not describe the code that runs. A program
    # stored in their name would be served to later processes as that of the new code.
    if _source_digest() != _SOURCE_AT_IMPORT:
        return compiled_quickly(_lowered(of_row, shape, device), _XLA_OPTIONS)
    loaded_versions = (jax.__version__, jaxlib.__version__)

    whole_key = ("audit", *key, shape, device.platform, _SOURCE_AT_IMPORT, loaded_versions, os.getenv("XLA_FLAGS"))
    return cached(whole_key, make, functools.partial(_restored, device))


def _lowered(of_row: OfRow, shape: tuple[int, int], device: jax.Device) -> jax.stages.Lowered:
    # The argument is what ties the program to the device, so it is kept even if the function does not read it.
    rows = jax.ShapeDtypeStruct(shape, np.float64, sharding=jax.sharding.make_single_device_sharding(device))
    traced = jax.jit(jax.vmap(of_row), keep_unused=True).trace(rows)
    if device.platform != "cpu":
        return traced.lower()
    return lower_for_cpu(traced)


def _storable(lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> _Stored | None:
    """What `_restored` needs to have the program again, or None if it cannot be stored."""
    if "custom_call" in lowered.as_text():
        return None  # a call out to LAPACK is bound only in a process that has lowered it
    try:
        from jax.experimental.serialize_executable import serialize

        return serialize(compiled)
    except Exception:
        return None


def _restored(device: jax.Device, stored: _Stored) -> OfRows:
    """The stored program. If this raises, the cache compiles it again."""
    from jax.experimental.serialize_executable import deserialize_and_load

    code, arguments, result = stored
    return deserialize_and_load(code, arguments, result, device.client, [device])
