"""Finds a peer's best settings, and times it.

A peer is charged only for solving: not for compiling, making its cells, or sending and storing its results. It solves
batches until its time is up, so a slow peer takes no longer to measure than a fast one.
"""

import functools
import itertools
import time
from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from ..cores import CORES, in_one_stream, on_cores
from ..problems.grids import Grid, runs_of_neighbours
from ..problems.probe import Probe, Results
from ..timing import Measured

_TRIAL_SECONDS = 0.3
_TIMED_SECONDS = 1.0


class Peer(Protocol):
    """A method with all of its settings. It is a frozen dataclass, which can be sent to another process."""

    @property
    def label(self) -> str: ...

    @property
    def batch(self) -> int:
        """The number of cells that `solve` takes."""

    def solve(self, cells: np.ndarray) -> Results: ...


_P = TypeVar("_P", bound=Peer)


def error_of(peer: Peer, probe: Probe) -> float:
    """The peer's worst error in the probe's cells, as a share of the promise."""
    count, axes = probe.cells.shape
    batches = -(-count // peer.batch)
    padded = np.resize(probe.cells, (batches, peer.batch, axes))  # with the same cells again
    solved = [peer.solve(cells) for cells in padded]
    results = {output: np.concatenate([part[output] for part in solved])[:count] for output in solved[0]}
    return probe.error(results)


def _first_accurate(ladder: Sequence[_P], probe: Probe) -> _P | None:
    for peer in ladder:
        if error_of(peer, probe) <= 1:
            return peer
    return None


def loosest(ladders: Sequence[Sequence[_P]], probe: Probe) -> list[_P]:
    """The first of each ladder that keeps the promise, where there is one. A ladder runs from loose to tight."""
    found = on_cores(functools.partial(_first_accurate, probe=probe), ladders)
    return [peer for peer in found if peer is not None]


def _speed(peer: Peer, grid: Grid, seconds: float, share: int = 0, shares: int = 1) -> float:
    """Cells a second in this process, which takes one of `shares` equal parts of the batches."""
    solved = 0
    spent = 0.0
    for cells in itertools.islice(runs_of_neighbours(grid, peer.batch), share, None, shares):
        began = time.perf_counter()
        peer.solve(cells)
        spent += time.perf_counter() - began
        solved += len(cells)
        if spent >= seconds:
            break
    return solved / spent


def _trial(peer: Peer, probe: Probe) -> float:
    """Its speed, or 0 if it breaks the promise."""
    if error_of(peer, probe) > 1:
        return 0.0
    return _speed(peer, probe.grid, _TRIAL_SECONDS)


def fastest(candidates: Sequence[_P], probe: Probe, *, one_stream: bool = False) -> _P:
    """The fastest among those that keep the promise."""
    run = in_one_stream if one_stream else on_cores
    speeds = run(functools.partial(_trial, probe=probe), candidates)
    if not any(speeds):
        labels = [candidate.label for candidate in candidates]
        raise RuntimeError(f"No setting of this peer keeps the promised accuracy. The last were {labels}.")
    return candidates[int(np.argmax(speeds))]


def measure(peer: Peer, probe: Probe, *, one_stream: bool = False) -> Measured:
    """Its error, and its speed over the probe's grid: with a process on each core, or else in one stream."""
    run = in_one_stream if one_stream else on_cores
    shares = 1 if one_stream else len(CORES)
    errors = run(functools.partial(error_of, probe=probe), [peer] * shares)  # this also compiles it in each process
    speed_of_share = functools.partial(_speed, peer, probe.grid, _TIMED_SECONDS, shares=shares)

    def speed() -> float:
        return sum(run(speed_of_share, range(shares)))

    return Measured(peer.label, speed(), speed, max(errors))
