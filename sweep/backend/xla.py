"""The `xla` backend: a kernel mapped over tiles of a fixed size, so that it seldom compiles.

XLA compiles for fixed shapes. So any number of cells is cut into tiles, of which the last is padded. This module sizes
the tiles, keeps their programs and runs them. `xla_mapping` says how a tile is solved, and `xla_compiling` compiles it.
"""

import contextlib
import os
import threading
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from sweep.base.activity import compiling
from sweep.base.errors import SweepError
from sweep.base.limits import MIB
from sweep.model import jax_compat

from . import blas
from .cache import cached
from .tracing import Kernel
from .xla_compiling import SPARE, TileProgram, Traits, compile_tile
from .xla_mapping import Mapping, mapped

__all__ = ["Mapping", "Tiled", "mapped", "tile_for"]

_SMALLEST_TILE = 16
_LARGEST_TILE = 2**18
_LARGEST_RESULT = 64 * MIB  # of one tile. A shard is a tile at least, and the host holds several for each device
# An accelerator solves every row of a tile, so few cells get a smaller one. Few sizes mean few compilations.
_ACCELERATOR_TILES = (2**7, 2**10, 2**13, 2**16)

# Rough allowances for the memory that a cell takes while it is solved. If they are too low, `Tiled` halves the tile.
_COPIES_OF_STATE = 40
_COPIES_OF_RESULTS = 4
_BYTES_A_VALUE = 8
_TILES_IN_MEMORY = 4  # two are in flight, and they may take half of it


def tile_for(memory: int, width: int, result_bytes: int) -> int:
    """How many cells a tile should have, as a power of two.

    memory: the device's, in bytes.
    width: how many values the solver carries for a cell.
    result_bytes: the size of a cell's results.
    """
    cell_bytes = _COPIES_OF_STATE * _BYTES_A_VALUE * width + _COPIES_OF_RESULTS * result_bytes
    fitting_the_device = max(memory // _TILES_IN_MEMORY // cell_bytes, _SMALLEST_TILE)
    fitting_the_host = max(_LARGEST_RESULT // max(result_bytes, 1), 1)
    cells = min(fitting_the_device, fitting_the_host, _LARGEST_TILE)
    return 1 << (cells.bit_length() - 1)  # the power of two at or below it


class _Stored(NamedTuple):
    """A `TileProgram` as the cache holds it."""

    code: jax_compat.Serialized
    traits: Traits


class Tiled:
    """A kernel on one device, for any number of cells. Threads may call it at once.

    build: makes the kernel. It is not called if the cache has the program.
    key: tells the kernel from every other, for the cache.
    inputs: the length of the kernel's argument.
    tile: the most cells in one call. It is halved whenever the device runs out of memory.
    joined: the mapping to try first, as one function.
    label: what the user is told is being compiled.
    """

    def __init__(
        self,
        build: Callable[[], Kernel],
        key: str,
        inputs: int,
        device: jax.Device,
        mapping: Mapping,
        tile: int,
        joined: Mapping | None = None,
        label: str = "a kernel",
    ) -> None:
        self._build = build
        self._key = key
        self._inputs = inputs
        self._device = device
        self._mapping = mapping
        self._joined = joined
        self._label = label
        self._lock = threading.Lock()
        self._programs: dict[int, TileProgram] = {}  # by the size of their tile
        self.tile = tile

        first = self._program_for(1).traits
        # The number of cells that are best solved together.
        self.batch = tile if mapping is Mapping.all_at_once else first.batch
        # Why it is slower than it should be, or "".
        self.reason = first.reason

    def __call__(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        """The results by name, each (cell, ...), for (input, cell)."""
        rows = inputs.T
        while True:
            program = self._program_for(len(rows))
            try:
                return _run(program, rows)
            except jax.errors.JaxRuntimeError as error:
                if not _is_lack_of_memory(error):
                    raise
            self._shrink(program.traits.tile)

    def _shrink(self, failed_tile: int) -> None:
        if failed_tile == 1:
            raise SweepError(
                f"{self._device} has too little memory for even one cell. Ask for fewer outputs or saved times."
            )
        with self._lock:
            self.tile = min(self.tile, failed_tile // 2)  # another thread may have gone lower

    def _program_for(self, cells: int) -> TileProgram:
        """The smallest program at hand that takes so many cells, or a full tile of them. Failing that, a new one."""
        with self._lock:
            needed = min(cells, self.tile)
            at_hand = [size for size in self._programs if needed <= size <= self.tile]
            if at_hand:
                return self._programs[min(at_hand)]

            sizes = [self.tile]
            if self._mapping is Mapping.all_at_once:
                sizes += _ACCELERATOR_TILES
            size = min(size for size in sizes if size >= needed)
            self._programs[size] = self._cached_program(size)
            return self._programs[size]

    def _cached_program(self, tile: int) -> TileProgram:
        device = self._device
        key = (
            "xla",
            self._key,
            self._mapping,
            self._joined,
            tile,
            device.platform,
            device.device_kind,
            device.id,
            os.environ.get("XLA_FLAGS"),
        )
        with jax.enable_x64(True), jax.default_device(device):
            return cached(key, lambda: self._compile(tile), self._restore)

    def _compile(self, tile: int) -> tuple[TileProgram, _Stored | None]:
        """The program, and what the cache is to keep of it, if anything."""
        on_device = jax_compat.sharding_on(self._device)
        shape = jax.ShapeDtypeStruct((tile, self._inputs), np.float64, sharding=on_device)
        on_cpu = self._device.platform == "cpu"
        with compiling(self._label):
            program = compile_tile(self._build(), self._mapping, self._joined, shape, on_cpu)
        if not program.traits.can_be_stored:
            return program, None
        code = jax_compat.serialized(program.run)
        if code is None:
            return program, None
        return program, _Stored(code, program.traits)

    def _restore(self, stored: _Stored) -> TileProgram:
        if stored.traits.calls_lapack:
            blas.bind()
        return TileProgram(jax_compat.deserialized(stored.code, self._device), stored.traits)


def _run(program: TileProgram, rows: np.ndarray) -> dict[str, np.ndarray]:
    count = len(rows)
    tile = program.traits.tile
    # An accelerator solves the padding too, so it must be a cell that can be solved.
    padding = np.repeat(rows[-1:], -count % tile, axis=0)
    padded = np.concatenate([rows, padding])

    pieces: dict[str, list[np.ndarray]] = {}
    blas_setting = blas.single_threaded() if program.traits.calls_lapack else contextlib.nullcontext()
    with jax.enable_x64(True), blas_setting:
        for start in range(0, count, tile):
            wanted = np.int64(min(tile, count - start))
            results = program.run(padded[start : start + tile], wanted)
            for name, result in results.items():
                pieces.setdefault(name, []).append(_fetched(result))
    pieces.pop(SPARE, None)
    return {name: np.concatenate(of_tiles)[:count] for name, of_tiles in pieces.items()}


def _fetched(result: jax.Array) -> np.ndarray:
    """The result in NumPy, once it is ready.

    On a CPU, NumPy waits through the buffer protocol. `jax.device_get` would wake now and then to look for signals,
    which aborts an interrupted program if it has left this thread behind and Python is shutting down.
    """
    return np.asarray(result)


def _is_lack_of_memory(error: jax.errors.JaxRuntimeError) -> bool:
    message = str(error)  # XLA reports its status code only there
    return "RESOURCE_EXHAUSTED" in message or "Out of memory" in message
