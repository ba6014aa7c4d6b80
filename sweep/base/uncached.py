"""Writing a file past the operating system's file cache.

An ordinary write copies its bytes into the cache, for which the system must find fresh memory. For gigabytes that
nobody reads soon, that costs more processor time than solving for them, and drives out what other programs keep there.
A *direct* write (Linux's O_DIRECT) hands the bytes straight to the disk.

It is used for the shards of a bulky cube. netCDF writes the cube itself, so that is dropped from the cache as it
reaches the disk. Together the two halve the processor time of a run that stores 3 GB; docs/performance.md has the
measurement.

A slow disk is the exception, since a run would then wait for it twice: for the shards and for the cube. Shards in the
cache are often removed before they have reached the disk at all. `DiskSpeed` tells the two cases apart.
"""

import errno
import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from . import platforms
from .limits import MIB

# A direct write must start and end on a multiple of the disk's block size, both in memory and in the file. This is a
# multiple of the usual sizes; a disk that needs more refuses the write, and gets an ordinary one.
_BLOCK_BYTES = 4096
_REFUSALS = (errno.EINVAL, errno.EOPNOTSUPP)

# Both are empirical. The cube is written at the same time, so a disk must be about twice as fast to pass.
_SLOW_BYTES_A_SECOND = 250 * MIB
_BYTES_TO_JUDGE_BY = 48 * MIB


class DiskSpeed:
    """The speed of a run's direct writes so far. Threads may lose each other's counts, which does no harm."""

    def __init__(self) -> None:
        self._bytes = 0
        self._seconds = 0.0

    @contextmanager
    def measuring(self, size: int) -> Iterator[None]:
        """Counts the block as a direct write of `size` bytes."""
        began = time.perf_counter()
        yield
        self._seconds += time.perf_counter() - began
        self._bytes += size

    @property
    def is_slow(self) -> bool:
        return _BYTES_TO_JUDGE_BY <= self._bytes < _SLOW_BYTES_A_SECOND * self._seconds


def write_pieces(path: Path, pieces: Sequence[memoryview], cached: bool) -> None:
    """Writes a file of these bytes, one piece after the other.

    cached: False leaves the file cache out, where the system and the file system allow that.
    """
    if not cached and _write_directly(path, pieces):
        return
    with path.open("wb") as file:
        file.writelines(pieces)


def _write_directly(path: Path, pieces: Sequence[memoryview]) -> bool:
    """Returns whether the whole file was written. If not, an ordinary write either succeeds or raises the reason."""
    direct = platforms.direct_write_flag()
    if direct is None:
        return False

    size = sum(len(piece) for piece in pieces)
    blocks = _aligned_blocks(size)
    np.concatenate(pieces, out=blocks[:size])
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | direct, 0o666)
        try:
            written = os.write(descriptor, blocks.data)
            os.ftruncate(descriptor, size)  # cuts off the unused end of the last block
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in _REFUSALS:
            return False
        raise
    return written == len(blocks)


def _aligned_blocks(size: int) -> np.ndarray:
    """Enough whole blocks of zero bytes to hold `size`, at an address that is a multiple of a block."""
    padded_size = math.ceil(size / _BLOCK_BYTES) * _BLOCK_BYTES
    # NumPy cannot be asked for such an address, but one lies within the first block of any array.
    memory = np.zeros(padded_size + _BLOCK_BYTES, np.uint8)
    skipped = -memory.ctypes.data % _BLOCK_BYTES
    return memory[skipped : skipped + padded_size]
