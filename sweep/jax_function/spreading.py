"""An evaluator that shares each large batch among the cores.

Only programs of `simd` are shared. A function may be running inside a program of XLA's, and XLA would queue work from
other threads behind that one, which waits for them. So whatever needs XLA stays in the calling thread, and that
includes compiling a second try.
"""

import math
import time
from dataclasses import replace

import numpy as np

from sweep.backend.placement import Compiled
from sweep.base.cores import usable_cores
from sweep.evaluator import Arrays, Evaluator
from sweep.executor.threads import Threads, result_of
from sweep.experiment.problem import Problem
from sweep.kernel.stages import Stage

_SHORTEST_SHARED_SECONDS = 1e-3  # starting threads and joining their results takes a few tenths of this
_PIECE_SECONDS = 0.02  # a longer batch has more pieces than cores, so that all cores finish together


class SpreadingEvaluator(Evaluator):
    def __init__(self, problem: Problem, backend: str, general: bool) -> None:
        super().__init__(problem, backend, "cpu", general)
        self._cores = usable_cores()
        self._spread: dict[Stage, Compiled] = {}

    def compiled(self, stage: Stage, device: int | None = None) -> Compiled:
        program = super().compiled(stage, device)
        if program.backend != "simd" or self._cores == 1:
            return program
        if stage not in self._spread:
            self._spread[stage] = replace(program, run=_Spread(program, self._cores))
        return self._spread[stage]


class _Spread:
    """Runs a program in pieces, if the last batch suggests that it pays. A cell's results do not depend on that."""

    def __init__(self, program: Compiled, cores: int) -> None:
        self._program = program
        self._cores = cores
        self._seconds_a_tile: float | None = None

    def __call__(self, inputs: np.ndarray) -> Arrays:
        tiles = math.ceil(inputs.shape[1] / self._program.tile)
        pieces = self._pieces(tiles)
        began = time.perf_counter()
        if pieces == 1:
            results = self._program.run(inputs)
        else:
            results = self._in_pieces(inputs, math.ceil(tiles / pieces) * self._program.tile)
        self._seconds_a_tile = (time.perf_counter() - began) * min(pieces, self._cores) / tiles
        return results

    def _pieces(self, tiles: int) -> int:
        if self._seconds_a_tile is None:
            return min(tiles, self._cores)
        seconds = tiles * self._seconds_a_tile
        if seconds < _SHORTEST_SHARED_SECONDS:
            return 1
        return min(tiles, self._cores * math.ceil(seconds / self._cores / _PIECE_SECONDS))

    def _in_pieces(self, inputs: np.ndarray, size: int) -> Arrays:
        with Threads(self._cores) as pool:
            starts = range(0, inputs.shape[1], size)
            futures = [pool.submit(self._program.run, inputs[:, start : start + size]) for start in starts]
            parts = [result_of(future) for future in futures]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
