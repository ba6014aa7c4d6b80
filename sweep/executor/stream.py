"""Yields a range's shards in order: read back where they are stored, solved and committed where they are not.

The caller writes the cube, which needs the cells in order, while the workers solve the shards that come next. Only a
few shards for each worker are *in flight*, that is begun but not yet yielded, and that bounds the memory.

How many cells a shard should have depends on how fast they are solved, which varies by orders of magnitude between
models and is not known beforehand. `_Pace` finds it as the run goes. A cell's result does not depend on the shard that
it is in, so none of the constants here affects a number. They are empirical.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from sweep.base.limits import MIB
from sweep.cube.layout import Layout
from sweep.cube.parts import Parts, Stretch
from sweep.cube.shard_file import Shard
from sweep.cube.writer import row_cells

from .threads import Threads, result_of
from .workers import Workers

_MOST_THREADS = 1024  # that wait for a cluster's workers

# A shard may take its share of the bytes in flight, but that limit is kept between the other two.
_BYTES_IN_FLIGHT = 192 * MIB
_LOWEST_BYTE_LIMIT = 8 * MIB
_HIGHEST_BYTE_LIMIT = 32 * MIB
_MOST_CELLS = 2**16

# A shard should take this share of the time that the run has taken so far. So shards are short at first, and a quick
# run ends evenly on all cores; and they are never so long that a kill loses much.
_SHARE_OF_ELAPSED = 1 / 20
_SHORTEST_SECONDS = 0.12
_LONGEST_SECONDS = 2.0
_MOST_GROWTH = 16  # from one shard to the next, since the time of a small shard says little

# The few cells of a small sweep may each be slow. So before any speed is known, the shards in flight together take at
# most a quarter of the cells.
_MOST_FIRST_CELLS = 256
_LEAST_ROUNDS = 4
# Near the end, what remains is cut into two shards for each worker, so that all end together. That makes shards at
# most eight times smaller.
_LAST_SHARDS_PER_WORKER = 2
_MOST_SHRINKING = 8


class Streamed(NamedTuple):
    shard: Shard
    is_new: bool  # whether it was solved by this call, and not read back


class _Fetched(NamedTuple):
    shard: Shard
    commit: Future[None] | None  # None if it was stored already


def stream(
    parts: Parts, workers: Workers, start: int, stop: int, tile: int, alongside: Callable[[], None] | None
) -> Iterator[Streamed]:
    """The shards from `start` up to `stop`. Each is in `parts` by the time that it is yielded.

    tile: the number of cells that are best solved together.
    alongside: runs once, on a thread of its own. It is for the audit, which often waits for Python's lock, and would
        leave a core idle if it took a worker's turn.
    """
    worker_count = workers.count()
    pace = _Pace(parts.layout, tile, worker_count, stop - start)
    most_threads = _MOST_THREADS if workers.elastic else worker_count

    def fetch(stretch: Stretch) -> _Fetched:
        if stretch.path is not None:
            stored = parts.load(stretch)
            if stored is not None:
                return _Fetched(stored, commit=None)
        shard = workers.solve(stretch.start, stretch.stop)
        pace.observe(shard)
        return _Fetched(shard, committing.submit(parts.commit, shard))  # so that no core waits for the disk

    # On an interrupt, these end in reverse order. The `Threads` wait only briefly for shards that are under way, and
    # the `ThreadPoolExecutor` then waits until every shard that was solved is stored.
    with ThreadPoolExecutor(worker_count) as committing, Threads(1) as aside, Threads(most_threads) as fetching:
        side_task = None
        if alongside is not None:
            side_task = aside.submit(alongside)

        in_flight: deque[Future[_Fetched]] = deque()
        for stretch in _shard_stretches(parts, workers, pace, start, stop):
            in_flight.append(fetching.submit(fetch, stretch))
            while len(in_flight) > _most_in_flight(workers.count()):
                yield _once_stored(in_flight.popleft())
        while in_flight:
            yield _once_stored(in_flight.popleft())

        if side_task is not None:
            result_of(side_task)


def _most_in_flight(workers: int) -> int:
    """One for each worker to solve, one for each to go on with, and one for the caller."""
    return 2 * workers + 1


def _once_stored(fetching: Future[_Fetched]) -> Streamed:
    shard, commit = result_of(fetching)
    if commit is None:
        return Streamed(shard, is_new=False)
    commit.result()
    return Streamed(shard, is_new=True)


class _Pace:
    """Chooses the size of each shard, from the speed of the one that was solved last."""

    def __init__(self, layout: Layout, tile: int, workers: int, cells: int) -> None:
        self._tile = tile
        self._row = row_cells(layout)
        self._began = time.perf_counter()

        in_flight = _most_in_flight(workers)
        byte_limit = _clamp(_BYTES_IN_FLIGHT // in_flight, _LOWEST_BYTE_LIMIT, _HIGHEST_BYTE_LIMIT)
        fitting_cells = int(byte_limit) // layout.cell_bytes
        self._largest = max(min(_MOST_CELLS, fitting_cells), tile)

        first_size = min(cells // in_flight // _LEAST_ROUNDS, _MOST_FIRST_CELLS)
        if layout.draws:  # every such cell is slow
            first_size = tile
        self._size = int(_clamp(first_size, tile, self._largest))

    def observe(self, shard: Shard) -> None:
        """Takes note of a shard that was just solved."""
        elapsed = time.perf_counter() - self._began
        wanted_seconds = _clamp(_SHARE_OF_ELAPSED * elapsed, _SHORTEST_SECONDS, _LONGEST_SECONDS)
        cells_per_second = shard.cells / shard.about["seconds"]
        after_most_growth = _MOST_GROWTH * max(shard.cells, self._size)
        self._size = int(min(cells_per_second * wanted_seconds, after_most_growth, self._largest))

    def next_stop(self, start: int, gap_stop: int, remaining: int, workers: int) -> int:
        """Where the shard that begins at `start` ends. `remaining` counts the cells from there to the run's end."""
        even_share = remaining // (_LAST_SHARDS_PER_WORKER * workers)
        size = int(_clamp(even_share, self._size // _MOST_SHRINKING, self._size))
        tiles = max(size // self._tile, 1)
        stop = start + tiles * self._tile
        if stop >= gap_stop:
            return gap_stop

        # Ending with a row spares the writer a copy. It is done where that leaves some cells, and wastes no tile.
        if stop - start > self._row and self._row % self._tile == 0:
            stop -= stop % self._row
        return stop


def _shard_stretches(parts: Parts, workers: Workers, pace: _Pace, start: int, stop: int) -> Iterator[Stretch]:
    """The stored stretches as they are, and the gaps between them cut into shards, each when it is asked for."""
    for stretch in parts.stretches(start, stop):
        if stretch.path is not None:
            yield stretch
            continue
        shard_start = stretch.start
        while shard_start < stretch.stop:
            shard_stop = pace.next_stop(shard_start, stretch.stop, stop - shard_start, workers.count())
            yield Stretch(shard_start, shard_stop)
            shard_start = shard_stop


def _clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
