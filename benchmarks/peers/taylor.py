"""heyoka's batch integrator, a compiled Taylor method with a cell in each lane, on `sveirs`.

heyoka has no compiled loop over batches: its ensemble functions call back into Python and copy the integrator for each
one. So the loop here reuses one integrator, and makes a single call and three small copies for each set of lanes.
`python_share` measures what that leaves.
"""

import functools
import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import heyoka
import numpy as np

from ..cores import on_cores
from ..problems.grids import Grid, runs_of_neighbours
from ..problems.probe import Probe, Results
from ..problems.sveirs import INFECTIOUS, START, TOTAL, rates_and_incidence
from ..problems.system import DAYS, END
from ..timing import best_seconds
from .tuning import fastest, loosest

_ORDERS = range(4, 13)
_HIGHER_ORDERS_TRIED = 5  # a higher order than accuracy needs may be faster, since it takes fewer steps
_REGISTERS = (2, 1, 4)  # how many registers' worth of lanes are tried, the likeliest first
_PARAMETERS = 4


class Wanted(Enum):
    final = "final state"
    series = "daily series"
    indices = "variational equations"


@dataclass(frozen=True)
class Heyoka:
    """is_idle: whether it integrates for no time at all, which leaves the cost of the loop."""

    wanted: Wanted
    order: int
    lanes: int = _REGISTERS[0] * heyoka.recommended_simd_size()
    is_idle: bool = False
    batch: int = 2048

    @property
    def label(self) -> str:
        return f"heyoka, {self.wanted.value} (order {self.order}, {self.lanes} lanes)"

    def solve(self, cells: np.ndarray) -> Results:
        by_lanes = cells.reshape(-1, self.lanes, _PARAMETERS).transpose(0, 2, 1).copy()
        if self.wanted is Wanted.series:
            return {"I": _by_cell(self._series(by_lanes))}

        final = _by_cell(self._final_states(by_lanes))
        if self.wanted is Wanted.final:
            return {"final": final}
        derivatives_of_total = final[:, -_PARAMETERS:]  # the variations follow the states, in the states' order
        return {"total_incidence_index": derivatives_of_total * cells / final[:, TOTAL, None]}

    def _final_states(self, by_lanes: np.ndarray) -> np.ndarray:
        integrator, start = _integrator(self.wanted, self.order, self.lanes)
        state = integrator.state
        parameters = integrator.pars
        propagate_for = integrator.propagate_for  # the rates do not depend on the time, so that need not be set back
        duration = 0.0 if self.is_idle else END

        results = np.empty((len(by_lanes), *start.shape))
        integrator.set_time(0.0)
        for number, cells in enumerate(by_lanes):
            state[...] = start
            parameters[...] = cells
            propagate_for(duration)
            results[number] = state
        return results

    def _series(self, by_lanes: np.ndarray) -> np.ndarray:
        integrator, start = _integrator(self.wanted, self.order, self.lanes)
        state = integrator.state
        parameters = integrator.pars
        days = DAYS[:1] if self.is_idle else DAYS
        times = np.repeat(days[:, None], self.lanes, axis=1)

        results = np.empty((len(by_lanes), len(DAYS), self.lanes))
        for number, cells in enumerate(by_lanes):
            state[...] = start
            parameters[...] = cells
            integrator.set_time(0.0)
            courses = integrator.propagate_grid(times)[-1]
            results[number] = courses[:, INFECTIOUS]
        return results


def _by_cell(results: np.ndarray) -> np.ndarray:
    """From (set of lanes, value, lane) to (cell, value)."""
    return results.transpose(0, 2, 1).reshape(-1, results.shape[1])


@functools.cache
def _integrator(wanted: Wanted, order: int, lanes: int) -> tuple[Any, np.ndarray]:
    """The compiled integrator, and its state at the start."""
    states = heyoka.make_vars("S", "V", "E", "I", "R")
    rates = rates_and_incidence(states, [heyoka.par[k] for k in range(_PARAMETERS)])
    system = list(zip(states, rates[:TOTAL], strict=True))
    start = START
    if wanted is Wanted.indices:
        total = (heyoka.expression("total"), rates[TOTAL])
        system = heyoka.var_ode_sys([*system, total], heyoka.var_args.params)
        start = np.append(START, 0)

    # The tolerance does nothing but set the order, which is ceil(1 - log(tolerance) / 2).
    tolerance = math.exp(2 * (1 - order) + 0.1)
    integrator = heyoka.taylor_adaptive_batch(
        system,
        np.repeat(start[:, None], lanes, axis=1),
        tol=tolerance,
        fast_math=True,
        compact_mode=False,
        force_avx512=True,  # where the processor has it; LLVM would otherwise use half of each register on some
    )
    assert integrator.order == order
    return integrator, integrator.state.copy()


def best(wanted: Wanted, probe: Probe) -> Heyoka:
    """With the fastest order and number of lanes that keep the promise."""
    (lowest,) = loosest([[Heyoka(wanted, order) for order in _ORDERS]], probe)
    orders = range(lowest.order, lowest.order + _HIGHER_ORDERS_TRIED + 1)
    peer = fastest([replace(lowest, order=order) for order in orders], probe)
    widths = [registers * heyoka.recommended_simd_size() for registers in _REGISTERS]
    return fastest([replace(peer, lanes=lanes) for lanes in widths], probe)


def python_share(peer: Heyoka, grid: Grid) -> float:
    """The share of the peer's time that its loop takes when there is nothing to integrate.

    That is all of Python, NumPy and the bindings. It errs on the high side where heyoka takes a step of length zero.
    """
    (share,) = on_cores(functools.partial(_idle_share, grid=grid), [peer])
    return share


def _idle_share(peer: Heyoka, grid: Grid) -> float:
    runs = runs_of_neighbours(grid, peer.batch)
    batches = [next(runs) for _ in range(8)]

    def seconds(peer: Heyoka) -> float:
        with np.errstate(invalid="ignore"):  # after no time, the total is 0 and has no index
            return best_seconds(lambda: [peer.solve(cells) for cells in batches])

    return seconds(replace(peer, is_idle=True)) / seconds(peer)
