"""The `xla` backend: `jit(vmap(kernel))` over tiles of one fixed size, so that it compiles once."""

import os
import re
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.experimental import serialize_executable
from jax.experimental.xla_metadata import set_xla_metadata

from sweep.base.errors import SweepError

from .cache import cached

Kernel = Callable[[Any], dict[str, Any]]

# The older emitters compile faster, and are the ones that can emit a whole program as one function.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_use_fusion_emitters": False, "xla_cpu_multi_thread_eigen": False}
_NEED_THE_RUNTIME = re.compile(r"stablehlo\.(custom_call|sort|fft|rng)")
CPU_TILE = 1024
_CPU_BATCH = 64  # XLA writes every intermediate to memory, so what runs together must fit the cache
_SMALLEST_TILE = 16
_LARGEST_DEVICE_TILE = 2**18


def _for_cpu(kernel: Kernel, tile: jax.ShapeDtypeStruct) -> Any:
    """XLA would start each small operation of each step as a task of its own. This asks for one function instead.

    The attribute is the one that XLA's own pass puts on small loops (small_while_loop_hoisting_pass.cc).
    """
    batched = jax.jit(lambda rows: lax.map(kernel, rows, batch_size=min(_CPU_BATCH, len(rows))), keep_unused=True)
    lowered = batched.lower(tile)
    if _NEED_THE_RUNTIME.search(lowered.as_text()):
        return lowered
    whole = jax.jit(lambda rows: set_xla_metadata(batched(rows), xla_cpu_small_call="true", inlineable="false"), keep_unused=True)
    return whole.lower(tile)


def for_accelerator(kernel: Kernel) -> Any:
    return jax.jit(jax.vmap(kernel), keep_unused=True)


def device_tile(memory: int, width: int, result_bytes: int) -> int:
    """Half of the memory, shared by the two tiles in flight. A solver holds some 40 copies of its state."""
    fitting = max(memory // 4 // (40 * 8 * width + 4 * result_bytes), 1)
    return min(max(2 ** (fitting.bit_length() - 1), _SMALLEST_TILE), _LARGEST_DEVICE_TILE)


class Tiled:
    def __init__(self, build: Callable[[], Kernel], key: str, inputs: int, device: Any, tile: int) -> None:
        self._build, self._key, self._inputs, self._device = build, key, inputs, device
        self._lock = threading.Lock()
        self._current: tuple[int, Any] = (tile, None)
        self._shrink(None)

    @property
    def tile(self) -> int:
        return self._current[0]

    def _compile(self, tile: int) -> Any:
        device = self._device

        def make() -> tuple[Any, Any]:
            shape = jax.ShapeDtypeStruct((tile, self._inputs), np.float64, sharding=jax.sharding.SingleDeviceSharding(device))
            on_cpu = device.platform == "cpu"
            lowered = _for_cpu(self._build(), shape) if on_cpu else for_accelerator(self._build()).lower(shape)
            compiled = lowered.compile(_CPU_OPTIONS if on_cpu else None)
            # A call out to LAPACK or to Python is bound only in a process that has lowered it.
            return compiled, None if "custom_call" in lowered.as_text() else serialize_executable.serialize(compiled)

        key = ("xla", self._key, tile, device.platform, device.device_kind, device.id, os.environ.get("XLA_FLAGS"))
        with jax.enable_x64(True), jax.default_device(device):
            return cached(key, make, lambda stored: serialize_executable.deserialize_and_load(*stored, backend=device.client, execution_devices=[device]))

    def _shrink(self, failed: int | None) -> None:
        """Compiles at half the size that ran out of memory, unless another thread already has."""
        with self._lock:
            if failed is None or failed == self.tile:
                tile = self.tile if failed is None else failed // 2
                if tile < 1:
                    raise SweepError(f"{self._device} has too little memory for even one cell. Ask for fewer outputs or saved times.")
                self._current = tile, self._compile(tile)

    def _run(self, tile: int, compiled: Any, rows: np.ndarray) -> dict[str, np.ndarray]:
        count = len(rows)
        rows = np.ascontiguousarray(np.pad(rows, ((0, -count % tile), (0, 0)), mode="edge") if rows.size else np.zeros((count + -count % tile, 0)))
        with jax.enable_x64(True):
            tiles = [jax.device_get(compiled(rows[k : k + tile])) for k in range(0, len(rows), tile)]
        return {name: np.concatenate([each[name] for each in tiles])[:count] for name in tiles[0]}

    def __call__(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        while True:
            tile, compiled = self._current
            try:
                return self._run(tile, compiled, inputs.T)
            except jax.errors.JaxRuntimeError as error:
                # XLA reports its status code only as the start of the message.
                if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                    raise
            self._shrink(tile)
