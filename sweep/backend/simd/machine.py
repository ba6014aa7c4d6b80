"""The processor that a kernel is compiled for, the compiled kernel, and the call into it.

Importing this module loads no LLVM, so that a machine on which llvmlite does not work can still run XLA.
"""

import ctypes
import functools
import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np


class Linker(Enum):
    """LLVM's two ways to put an object file into a running process. `linking` says how they differ."""

    jitlink = auto()
    mcjit = auto()


@dataclass(frozen=True)
class Processor:
    """What LLVM must know to make code for a machine.

    triple: the architecture and the operating system, such as "x86_64-unknown-linux-gnu".
    name: the model, such as "haswell".
    features: the instruction sets that it has or lacks beyond that, such as "+avx2,-avx512f".
    linker: the one that will load the code. None stands for the usual one of the triple.
    """

    triple: str
    name: str
    features: str
    linker: Linker | None = None

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64-")

    @property
    def is_arm(self) -> bool:
        return self.triple.startswith(("aarch64-", "arm64-"))

    @property
    def is_windows(self) -> bool:
        return "-windows" in self.triple

    @property
    def is_supported(self) -> bool:
        """Whether kernels are compiled for it. LLVM may abort the process on a target that it cannot serve."""
        if self.is_windows:
            return self.is_x86
        return self.is_x86 or self.is_arm

    @property
    def chosen_linker(self) -> Linker:
        """JITLink only where it has been seen to work.

        llvmlite refuses it on Windows. It also calls the engine behind it experimental, and its tests note corrupted
        memory on aarch64 (https://github.com/numba/llvmlite/issues/1000). MCJIT is what Numba runs on everywhere.
        """
        if self.linker is not None:
            return self.linker
        if self.is_x86 and "-linux" in self.triple:
            return Linker.jitlink
        return Linker.mcjit

    @property
    def register_lanes(self) -> int:
        """How many float64 values a vector register holds."""
        flags = self.features.split(",")
        if "+avx512f" in flags:
            return 8
        if "+avx" in flags:
            return 4
        return 2  # SSE2 or NEON, which every supported processor has


_UNKNOWN = Processor(triple="unknown", name="generic", features="")


@functools.cache
def host() -> Processor:
    """This machine's processor, as far as LLVM can tell. It never raises, since the key of any cached kernel has it."""
    try:
        import llvmlite.binding as llvm

        triple = llvm.get_process_triple()
        name = llvm.get_host_cpu_name()
    except Exception:  # compiling meets the same error, and reports it
        return _UNKNOWN

    try:
        features = llvm.get_host_cpu_features().flatten()
    except Exception:  # LLVM cannot list them on every platform; the name then implies them
        features = ""

    processor = Processor(triple, name, features)
    if processor.is_x86 and not features:
        # An x86 model's name implies instructions that a virtual machine or the system may have turned off.
        return Processor(triple, name="x86-64", features="")
    return processor


_CACHE_LINE = 64  # bytes


def _aligned(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """An empty array that starts on a cache line, since a vector across two of them costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


@dataclass(frozen=True)
class Block:
    """Memory that the caller provides.

    shape: of one cell's part.
    by_cell: whether it is laid out as (cell, *shape), as a buffer is. Any other block is (*shape, cell).
    is_result: whether it holds all cells. Scratch holds only those that are in the lanes at one time.
    """

    dtype: str
    shape: tuple[int, ...]
    by_cell: bool
    is_result: bool

    def allocate(self, cells: int, lanes: int) -> np.ndarray:
        held = cells if self.is_result else lanes
        if self.by_cell:
            return _aligned((held, *self.shape), self.dtype)
        return _aligned((*self.shape, held), self.dtype)

    def cells_first(self, array: np.ndarray) -> np.ndarray:
        """A view of the block's array with the shape (cell, *shape)."""
        if self.by_cell:
            return array
        return array.transpose(-1, *range(array.ndim - 1))  # np.moveaxis takes several times as long


@dataclass(frozen=True)
class Binary:
    """A compiled kernel, as the cache stores it.

    code: an object file that defines the function `run`, which `emit` describes.
    """

    code: bytes
    lanes: int
    blocks: list[Block]
    linker: Linker


# The platform's C calling convention, which is also the one that LLVM gives a function for the platform's triple.
_RUN = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)


class Loaded:
    """A binary in this process. Calls release the GIL and share no state, so threads may overlap them."""

    def __init__(self, binary: Binary) -> None:
        from .linking import link

        self.lanes = binary.lanes
        self.blocks = binary.blocks
        self._linked = link(binary)  # the code lives as long as this does
        self._run = _RUN(self._linked.address)

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        """Each result, of the shape (cell, ...), for inputs of the shape (input, cell)."""
        cells = inputs.shape[1]
        padded_cells = math.ceil(cells / self.lanes) * self.lanes
        if padded_cells != cells:
            # Spare lanes repeat the last cell, and so finish when it does.
            inputs = inputs.take(np.arange(padded_cells), axis=1, mode="clip")
        inputs = np.ascontiguousarray(inputs, np.float64)

        arrays = [block.allocate(padded_cells, self.lanes) for block in self.blocks]
        if cells:  # the code takes its first group of cells without looking at the count
            addresses = [array.ctypes.data for array in arrays]
            pointers = (ctypes.c_void_p * len(addresses))(*addresses)
            self._run(padded_cells, inputs.ctypes.data, pointers)

        results = []
        for block, array in zip(self.blocks, arrays, strict=True):
            if block.is_result:
                results.append(block.cells_first(array)[:cells])
        return results
