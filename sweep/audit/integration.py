"""Integrates several cells as one system with SciPy's LSODA (Petzold 1983, SIAM J. Sci. Stat. Comput. 4, 136-148).

LSODA is a multistep method, and so has no error in common with the kernels' Runge-Kutta methods. It changes to
backward differences when a cell turns stiff, and controls the error of each unknown on its own, so that no cell hides
behind the others. In each step,

    |error| <= rtol (|z| + floor)

The floor is a tiny share of the unknown's value when the solver was started. Once an unknown sinks to its floor, the
solver is started again with lower floors, so the control stays relative however far a state falls. The steps from one
start to the next are a *stretch*.
"""

import functools
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA

from .arrays import positive_or_one
from .cells import Cells
from .curves import NODES, Curves
from .deadline import Deadline
from .depths import Depths
from .jumps import TooManyJumps
from .schedule import Schedule
from .system import Segment, System, Unknowns

_FLOOR = 1e-15  # of an unknown's value when the solver was last started
_SIGNED_FLOOR = 1e-5  # of the cell's largest unknown, for a state that may pass through zero at any time
_LOWEST_FLOOR = 1e-280  # times the finest rtol, it is still a normal float
_TOO_SMALL_FOR_A_SCALE = 1e-70  # of the cell's largest unknown; an empty one does not take its floor from less

_STEPS_BETWEEN_CHECKS = 8  # of the floors, the depths and the deadline
_STEPS_A_BLOCK = 128  # whose nodes are turned into curves together
_MOST_STORED_VALUES = 2**24  # of all curves, which is 128 MiB

# Some releases of SciPy can run only one LSODA at a time.
_ONE_AT_A_TIME = threading.Lock()
# A failure of LSODA becomes "not checked". `warnings.catch_warnings` is not safe among threads.
warnings.filterwarnings("ignore", message="lsoda: ", category=UserWarning, module=r"scipy\.integrate")


class GaveUp(Exception):
    """The solver failed, or used up its steps or its memory."""


@dataclass
class Budget:
    """What several integrations may use between them."""

    steps_left: int
    deadline: Deadline


@dataclass(frozen=True)
class Effort:
    rtol: float
    fewest_steps: int  # over the whole span, in a model that reads the time
    # Where LSODA turns stiff, it takes a cell's Jacobian by one evaluation of the model for each unknown, and factors
    # it. A diagonal in its place takes one evaluation in all. Steps are then short if the cell is really stiff.
    with_whole_jacobian: bool = True


@dataclass(frozen=True)
class Solution:
    final: np.ndarray  # (cell, state)
    integrals: dict[str, np.ndarray]  # by subject, (cell, element)
    curves: dict[str, Curves]  # by subject
    is_lost: np.ndarray  # (cell,): whether a part of the infection fell below the lowest floor
    smallest: np.ndarray  # (cell,): the least value that is right in relative terms


def integrate(system: System, cells: Cells, effort: Effort, budget: Budget) -> Solution:
    """The solution of all the cells over the whole span. Raises `GaveUp` if any one of them is too hard."""
    try:
        jumps = system.jumps.times(cells, budget.deadline)
    except TooManyJumps:
        raise GaveUp from None
    schedule = Schedule(cells, jumps)

    integration = _Integration(system, cells, effort, budget)
    with _ONE_AT_A_TIME:
        for segment in range(schedule.segments):
            integration.fire(schedule, segment)
            begin = schedule.edges[:, segment]
            end = schedule.edges[:, segment + 1]
            if (end > begin).any():
                integration.cross(Segment(system, cells, begin, end))
    return integration.solution()


class _CurveStore:
    """Collects the followed subjects at the nodes of every step."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        self._begins: list[np.ndarray] = []
        self._lengths: list[np.ndarray] = []
        self._values: dict[str, list[np.ndarray]] = {subject: [] for subject in unknowns.followed}
        self._stored = 0

    def add(self, segment: Segment, s: np.ndarray, y: np.ndarray) -> None:
        """Keeps a block of steps. `s` is (step, node), and the true states `y` are (step, cell, state, node)."""
        unknowns = self._unknowns
        first_node = s[:, :1]
        last_node = s[:, -1:]
        self._begins.append(segment.begin + first_node * segment.length)
        self._lengths.append((last_node - first_node) * segment.length)

        blocks = {}
        for subject in unknowns.followed:
            if subject in unknowns.states:
                blocks[subject] = y[:, :, unknowns.states[subject]]
        if unknowns.observed:
            flows = segment.flows(s, y)
            for subject in unknowns.observed:
                blocks[subject] = flows[:, :, unknowns.integrals[subject]].copy()  # a view would keep all the flows

        for subject, block in blocks.items():
            self._values[subject].append(block)
            self._stored += block.size
        if self._stored > _MOST_STORED_VALUES:
            raise GaveUp

    def curves(self) -> dict[str, Curves]:
        curves = {}
        for subject, blocks in self._values.items():
            begins = np.concatenate(self._begins)
            lengths = np.concatenate(self._lengths)
            curves[subject] = Curves(begins, lengths, np.concatenate(blocks))
        return curves


class _Integration:
    """Some cells on their way through the span."""

    def __init__(self, system: System, cells: Cells, effort: Effort, budget: Budget) -> None:
        self._system = system
        self._effort = effort
        self._budget = budget
        equations = cells.setting.equations
        self._states = equations.size
        self._infected = np.flatnonzero(equations.infected)
        self._signed = np.flatnonzero(equations.signed)

        self._z = np.zeros((len(cells), system.unknowns.width))  # as the solver sees it
        self._z[:, : self._states] = cells.start()
        self._depths = Depths(len(cells), self._infected)
        self._is_lost = np.zeros(len(cells), bool)
        self._store = _CurveStore(system.unknowns)

    def fire(self, schedule: Schedule, segment: int) -> None:
        """Applies the pulses with which a segment begins."""
        infection_before = self._depths.infection(self._z)
        schedule.fire(segment, self._z)
        self._depths.after_pulses(infection_before, self._z)

    def cross(self, segment: Segment) -> None:
        """Integrates from the segment's beginning to its end."""
        s = 0.0
        while s < 1:
            self._depths.rescale(self._z, functools.partial(segment.rates, s))
            end = self._stretch(segment, s)
            self._depths.advance(end - s)
            s = end

    def solution(self) -> Solution:
        final = self._z[:, : self._states].copy()
        self._depths.unscale(final[None, :, :, None], distances=np.zeros((1, 1)))  # as one node of one step

        integrals = {}
        for subject, positions in self._system.unknowns.integrals.items():
            integrals[subject] = self._z[:, positions]
        return Solution(final, integrals, self._store.curves(), self._is_lost, self._depths.smallest_reliable())

    def _stretch(self, segment: Segment, begin: float) -> float:
        """The s at which a solver that is started at `begin` stops. Its steps go into the store."""
        s = begin
        s_at_nodes = []
        z_at_nodes = []
        for solver in self._steps(segment, begin):
            if self._system.unknowns.followed:
                nodes = s + (solver.t - s) * NODES
                s_at_nodes.append(nodes)
                z_at_nodes.append(solver.dense_output()(nodes))
            s = solver.t
            if len(s_at_nodes) == _STEPS_A_BLOCK:
                self._keep(segment, begin, np.array(s_at_nodes), np.array(z_at_nodes))
                s_at_nodes.clear()
                z_at_nodes.clear()
        if s_at_nodes:
            self._keep(segment, begin, np.array(s_at_nodes), np.array(z_at_nodes))
        return s

    def _keep(self, segment: Segment, begin: float, s: np.ndarray, z: np.ndarray) -> None:
        """Stores steps of the stretch from `begin`. `s` is (step, node), and `z` is (step, flat unknown, node)."""
        by_cell = z.reshape(len(s), *self._z.shape, len(NODES))
        y = by_cell[:, :, : self._states]
        self._depths.unscale(y, distances=s - begin)
        self._store.add(segment, s, y)

    def _steps(self, segment: Segment, begin: float) -> Iterator[LSODA]:
        """The solver after each step, until the segment ends or it needs other floors or depths."""
        floors = self._floors()
        solver = self._solver(segment, begin, floors)
        was_above = np.zeros(floors.shape, bool)
        while solver.status == "running":
            self._budget.deadline.check()
            for _ in range(_STEPS_BETWEEN_CHECKS):
                self._step(solver)
                yield solver
                if solver.status != "running":
                    break
            self._z = solver.y.reshape(self._z.shape).copy()

            sizes = abs(self._z)
            if not np.isfinite(sizes.sum()):
                raise GaveUp
            is_above = sizes > floors
            has_sunk = was_above & ~is_above
            was_above |= is_above
            if has_sunk.any():
                has_no_lower_floor = has_sunk & (floors == _LOWEST_FLOOR)
                self._is_lost |= has_no_lower_floor[:, self._infected].any(axis=1)
                return
            if self._depths.has_risen(self._z):
                return

    def _floors(self) -> np.ndarray:
        """(cell, unknown). An empty unknown takes the floor of the cell's smallest."""
        sizes = abs(self._z)
        largest = sizes.max(axis=1, keepdims=True)
        is_a_scale = sizes > _TOO_SMALL_FOR_A_SCALE * largest
        smallest = np.where(is_a_scale, sizes, positive_or_one(largest)).min(axis=1, keepdims=True)

        floors = _FLOOR * np.where(sizes > 0, sizes, smallest)
        floors[:, self._signed] = np.maximum(floors[:, self._signed], _SIGNED_FLOOR * largest)
        return np.maximum(floors, _LOWEST_FLOOR)

    def _solver(self, segment: Segment, begin: float, floors: np.ndarray) -> LSODA:
        lift = self._depths.lift(self._z)

        def lifted_rates(s: float, z: np.ndarray) -> np.ndarray:
            return segment.rates(s, z) + lift * z

        band = 0
        if self._effort.with_whole_jacobian:
            band = self._system.unknowns.width - 1  # cells do not act on each other
        return LSODA(
            lifted_rates if lift.any() else segment.rates,
            t0=begin,
            y0=self._z.ravel(),
            t_bound=1.0,
            rtol=self._effort.rtol,
            atol=self._effort.rtol * floors.ravel(),
            max_step=self._longest_step(segment),
            lband=band,
            uband=band,
        )

    def _longest_step(self, segment: Segment) -> float:
        """The longest step in s. Error control cannot see a smooth feature in time that lies between two steps."""
        if not self._system.jumps.uses_time:
            return np.inf
        problem = self._system.setting.problem
        longest = problem.time.length / self._effort.fewest_steps
        if problem.solver.max_step:
            longest = min(longest, problem.solver.max_step)
        return float(longest / segment.length.max())

    def _step(self, solver: LSODA) -> None:
        self._budget.steps_left -= 1
        try:
            solver.step()
        except UserWarning:  # how SciPy's report of a failure arrives where warnings are errors
            raise GaveUp from None
        if solver.status == "failed" or self._budget.steps_left < 0:
            raise GaveUp
