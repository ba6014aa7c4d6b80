"""Finds the times at which reacting changes begin and end, so that the audit can treat them as fixed days.

The cells are integrated together by SciPy's DOP853, until half have met their next level. They then start again, each
from its own time. Within a step, the distance to a level is the polynomial through Chebyshev's points, and its first
zero is found by a scan and bisection.

A change that holds its subject at one level switches without end, and the audit gives up on it.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import DOP853

from sweep.experiment.problem import Change

from .arrays import positive_or_one
from .cells import Cells, Setting
from .integration import Budget, GaveUp
from .jumps import TooManyJumps
from .schedule import Schedule
from .system import Segment, System, Unknowns

_DEGREE = 9  # DOP853's dense output has 7
NODES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))  # on [-1, 1]
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, _DEGREE))
_SCAN = np.linspace(-1, 1, 65)
_AT_SCAN = chebyshev.chebvander(_SCAN[1:], _DEGREE)
_HALVINGS = 40

_TIGHTER = 0.1  # than the integration that uses these times, which cannot correct an error in them
_TIGHTEST_RTOL = 1e-13
# Errors are absolute below these shares of the cell's largest state.
_FLOOR = 1e-12
_FLOOR_OF_INFECTED = 1e-40
_FIRST_STEP = 1e-3  # of a stretch
_FEWEST_STEPS = 200  # over the whole span, in a model that reads the time
COST_OF_A_STEP = 4  # in steps of the budget, which are LSODA's
_AT_THE_LEVEL = 1e-10  # of the level
_SHORTEST_SPELL = 1e-6  # of the time span


class Reactions:
    """For up to `lanes` cells of a problem whose reacting changes watch no Rt."""

    def __init__(self, setting: Setting, lanes: int) -> None:
        self._changes = setting.problem.interventions.reacting
        self._states = setting.equations.size
        subjects = setting.problem.interventions.subjects
        # States can be read off z. If anything else is watched, each subject is read as the rate of its integral.
        self._are_states = all(subject in setting.equations.positions for subject in subjects)
        unknowns = Unknowns(setting.problem, totalled=[] if self._are_states else subjects, followed=[])
        self._system = System(setting, unknowns, lanes)
        self._columns = [self._column_of(change) for change in self._changes]

    def found_for(self, cells: Cells, rtol: float, budget: Budget) -> Cells:
        """The cells with their `toggles`. Raises `GaveUp` if any of them is too hard."""
        try:
            schedule = Schedule(cells, self._system.jumps.times(cells, budget.deadline))
        except TooManyJumps:
            raise GaveUp from None
        cells = replace(cells, toggles=np.zeros((len(cells), len(self._changes), 0)))
        z = np.zeros((len(cells), self._system.unknowns.width))
        z[:, : self._states] = cells.start()

        for segment in range(schedule.segments):
            schedule.fire(segment, z)
            t = schedule.edges[:, segment]
            end = schedule.edges[:, segment + 1]
            while (t < end).any():
                are_due = self._are_due(cells, t, end, z)
                if not are_due.any():
                    t, z, are_due = self._to_next_level(cells, t, end, z, rtol, budget)
                cells = toggled(cells, t, are_due)
        return cells

    def _column_of(self, change: Change) -> int:
        assert change.when is not None
        if self._are_states:
            return int(self._system.setting.equations.positions[change.when.subject][change.when.element])
        shape = self._system.setting.problem.subject_shape(change.when.subject)
        first = self._system.unknowns.integrals[change.when.subject].start
        return int(first + np.arange(np.prod(shape, dtype=int)).reshape(shape)[change.when.element])

    def _levels(self, cells: Cells, t: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`next_levels` within a segment. An empty one has none."""
        levels, directions = next_levels(cells, (t + end) / 2)
        return levels, directions * (t < end)[:, None]

    def _watched(self, segment: Segment, s: float, z: np.ndarray) -> np.ndarray:
        """(cell, change): the subjects."""
        if self._are_states:
            return z.reshape(len(segment.length), -1)[:, self._columns]
        per_s = segment.rates(s, z).reshape(len(segment.length), -1)
        return per_s[:, self._columns] / positive_or_one(segment.length)[:, None]

    def _are_due(self, cells: Cells, t: np.ndarray, end: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(cell, change): whether it is beyond its level already."""
        levels, directions = self._levels(cells, t, end)
        subjects = self._watched(Segment(self._system, cells, t, end), 0.0, z.ravel())
        return directions * (subjects - levels) > _AT_THE_LEVEL * abs(levels)

    def _to_next_level(
        self, cells: Cells, t: np.ndarray, end: np.ndarray, z: np.ndarray, rtol: float, budget: Budget
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's time and z, at its next level or on the way to `end`, and (cell, change) what is due there."""
        levels, directions = self._levels(cells, t, end)
        segment = Segment(self._system, cells, t, end)
        solver = solver_for(self._system, segment, z, rtol)
        t, z = t.copy(), z.copy()
        are_due = np.zeros(levels.shape, bool)
        goes_on = segment.length > 0

        half = goes_on.sum() / 2
        while goes_on.sum() > half and solver.status == "running":
            budget.deadline.check()
            budget.steps_left -= COST_OF_A_STEP
            solver.step()
            if solver.status == "failed" or budget.steps_left < 0:
                raise GaveUp
            z[goes_on] = solver.y.reshape(z.shape)[goes_on]
            t[goes_on] = (end - (1 - solver.t) * segment.length)[goes_on]

            s_at_nodes = solver.t_old + (solver.t - solver.t_old) * (NODES + 1) / 2
            z_at_nodes = solver.dense_output()(s_at_nodes).T
            subjects = np.stack([self._watched(segment, *node) for node in zip(s_at_nodes, z_at_nodes, strict=True)])
            zeros = _first_zeros(goes_on[:, None] * directions * (subjects - levels))
            first = zeros.min(axis=1)
            for cell in np.flatnonzero(goes_on & np.isfinite(first)):
                own_nodes = z_at_nodes.reshape(len(NODES), *z.shape)[:, cell]
                z[cell] = chebyshev.chebval(first[cell], TO_COEFFICIENTS @ own_nodes)
                s = np.interp(first[cell], NODES, s_at_nodes)
                t[cell] = segment.begin[cell] + s * segment.length[cell]
                are_due[cell, zeros[cell].argmin()] = True
                goes_on[cell] = False
        return t, z, are_due


def next_levels(cells: Cells, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(cell, change): the next level, and 1 if the subject must rise to it, -1 if fall, or 0 if it has none."""
    assert cells.toggles is not None
    are_on = np.isfinite(cells.toggles).sum(axis=2) % 2 == 1
    levels = np.zeros(are_on.shape)
    directions = np.zeros(are_on.shape)
    for number, change in enumerate(cells.setting.problem.interventions.reacting):
        assert change.when is not None
        is_on = are_on[:, number]
        level = np.where(is_on, cells.read(change.release), cells.read(change.threshold))
        is_armed = (cells.read(change.start) <= t) & (t < cells.read(change.until))
        counts = is_armed & np.isfinite(level)
        levels[counts, number] = level[counts]
        directions[counts, number] = np.where(is_on == change.when.rises, -1, 1)[counts]
    return levels, directions


def solver_for(system: System, segment: Segment, z: np.ndarray, rtol: float, watches_time: bool = False) -> DOP853:
    """The solver that crosses the segment from `z`, (cell, unknown), for an integration with this `rtol`."""
    equations = system.setting.equations
    rtol = max(_TIGHTER * rtol, _TIGHTEST_RTOL)
    largest = positive_or_one(abs(z[:, : equations.size]).max(axis=1, keepdims=True))
    floors = np.full(z.shape, np.inf)  # the integrals do not matter
    floors[:, : equations.size] = largest * np.where(equations.infected, _FLOOR_OF_INFECTED, _FLOOR)
    longest = np.inf
    if system.jumps.uses_time or watches_time:
        longest = system.setting.problem.time.length / _FEWEST_STEPS / segment.length.max()
    tolerances = {"rtol": rtol, "atol": rtol * floors.ravel()}
    return DOP853(segment.rates, 0.0, z.ravel(), 1.0, max_step=longest, first_step=_FIRST_STEP, **tolerances)


def toggled(cells: Cells, t: np.ndarray, are_due: np.ndarray) -> Cells:
    """The cells, once the changes of the mask (cell, change) have begun or ended at the times `t`."""
    assert cells.toggles is not None
    if not are_due.any():
        return cells
    latest = np.where(np.isfinite(cells.toggles), cells.toggles, -np.inf).max(axis=2, initial=-np.inf)
    if (are_due & (t[:, None] - latest < _SHORTEST_SPELL * cells.setting.problem.time.length)).any():
        raise GaveUp
    new = np.where(are_due, t[:, None], np.inf)
    toggles = np.sort(np.concatenate([cells.toggles, new[..., None]], axis=2), axis=2)
    return replace(cells, toggles=toggles[..., np.isfinite(toggles).any(axis=(0, 1))])


def _first_zeros(at_nodes: np.ndarray) -> np.ndarray:
    """(cell, change): where in [-1, 1] each curve, (node, cell, change), first rises above 0; infinite if nowhere."""
    coefficients = np.tensordot(TO_COEFFICIENTS, at_nodes, axes=1)
    is_above = np.tensordot(coefficients, _AT_SCAN, axes=(0, 1)) > 0
    if not is_above.any():
        return np.full(at_nodes.shape[1:], np.inf)

    gap = is_above.argmax(axis=-1)
    low, high = _SCAN[gap], _SCAN[gap + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_past = chebyshev.chebval(middle, coefficients, tensor=False) > 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return np.where(is_above.any(axis=-1), high, np.inf)
