"""Finds when a model's events happen and what they set, and with them the times of any reacting changes.

The cells are integrated together by SciPy's DOP853, until half have come to a *turn*: a change in any discrete value
of the conditions. Each step is scanned for one, which is then narrowed down to two neighbouring floats, so `t >= 30`
turns at 30 and `t > 30` just after it. The cells go on, each from its own time, once all its events have happened.

A cell is *doubtful* if an error within the promise could change which events happen, or their order: a level is only
just reached or missed, or an event nearly coincides with another, with an intervention or with the end. Such a cell
can confirm the run but not contradict it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .cells import Cells, Setting
from .conditions import Conditions, Reading
from .history import History
from .integration import Budget, GaveUp
from .jumps import TooManyJumps
from .reactions import COST_OF_A_STEP, NODES, TO_COEFFICIENTS, next_levels, solver_for, toggled
from .schedule import Schedule, in_force
from .system import Segment, System, Unknowns

_SECTIONS = 16  # of a step, and of a bracket that is narrowed
_SHARES = np.arange(_SECTIONS + 1) / _SECTIONS
# One point more on each side, so that a closest approach at the step's very end is seen.
_WIDE_SHARES = np.arange(-1, _SECTIONS + 2) / _SECTIONS
_MOST_NARROWINGS = 16  # which leave 5e-20 of a step. Only near the time 0 are floats closer than that
_MOST_ROUNDS = 100  # of events that set off one another at one moment
_MOST_MOMENTS = 1000  # in a cell

_NEAR_IN_TIME = 1e-6  # of the span
_NEAR_A_LEVEL = 1e-5  # of the level


class Found(NamedTuple):
    cells: Cells  # with their `history`, and their `toggles`
    is_doubtful: np.ndarray  # (cell,)


class Events:
    """For up to `lanes` cells of a problem whose reacting changes watch no Rt."""

    def __init__(self, setting: Setting, lanes: int) -> None:
        self._system = System(setting, Unknowns(setting.problem, totalled=[], followed=[]), lanes)
        self._conditions = Conditions(setting)

    def found_for(self, cells: Cells, rtol: float, budget: Budget) -> Found:
        """Raises `GaveUp` if any of the cells is too hard."""
        try:
            schedule = Schedule(cells, self._system.jumps.times(cells, budget.deadline))
        except TooManyJumps:
            raise GaveUp from None
        walk = _Walk(self._system, self._conditions, cells, budget)
        end_of_span = cells.setting.problem.time.end

        # A cell waits at the end of each segment. Its events happen there once all its pulses have.
        for segment in range(schedule.segments):
            schedule.fire(segment, walk.y)
            end = schedule.edges[:, segment + 1]
            while (walk.t < end).any():
                walk.settle(walk.t < end)
                walk.advance(end, rtol)
        walk.settle(walk.t == end_of_span)
        walk.doubt_coincidences(schedule.interventions)
        return Found(walk.cells, walk.is_doubtful)


class _Step(NamedTuple):
    """The states of some cells within one step, as polynomials."""

    begin: np.ndarray  # (cell,), as times
    end: np.ndarray
    first: np.ndarray  # (cell, state)
    coefficients: np.ndarray  # (degree, cell, state), of the change since `first`, so that a constant stays exact

    def take(self, cells: np.ndarray) -> "_Step":
        return _Step(self.begin[cells], self.end[cells], self.first[cells], self.coefficients[:, cells])

    def at(self, t: np.ndarray) -> np.ndarray:
        """(cell, point, state), at the times (cell, point)."""
        u = 2 * (t - self.begin[:, None]) / (self.end - self.begin)[:, None] - 1
        return self.first[:, None] + chebyshev.chebval(u[..., None], self.coefficients[:, :, None], tensor=False)


class _Walk:
    """Some cells on their way through the span. `t` is (cell,), and `y` is (cell, state)."""

    def __init__(self, system: System, conditions: Conditions, cells: Cells, budget: Budget) -> None:
        self._system = system
        self._conditions = conditions
        self._budget = budget
        self._span = cells.setting.problem.time
        self._all = np.arange(len(cells))
        self.t = np.full(len(cells), float(self._span.start))
        self.y = cells.start()
        self.is_doubtful = np.zeros(len(cells), bool)

        reacting = cells.setting.problem.interventions.reacting
        toggles = np.zeros((len(cells), len(reacting), 0)) if reacting else None
        self.cells = replace(cells, toggles=toggles, history=History.empty(cells.parameters, self.y.shape[1]))
        # (cell, event): whether each condition held when it was last looked at.
        before_any_change = in_force(self.cells, np.nextafter(self.t, -np.inf))
        self._held = conditions.read(self.t, self.y, before_any_change).holds & ~cells.setting.equations.events_at_start

    def settle(self, wanted: np.ndarray) -> None:
        """In the cells of the mask, lets all that is due happen, until nothing more is."""
        for _ in range(_MOST_ROUNDS):
            now = self._now()
            toggles = self._are_beyond(self._all, self.t, now.subjects[:, None])[:, 0] & wanted[:, None]
            are_due = now.holds & ~self._held & wanted[:, None]
            self._held[wanted] = now.holds[wanted]
            if not toggles.any() and not are_due.any():
                return
            self.is_doubtful |= toggles.any(axis=1) & are_due.any(axis=1)
            if are_due.any():
                self._happen(are_due)
            if toggles.any():
                self.cells = toggled(self.cells, self.t, toggles)
        raise GaveUp

    def _happen(self, are_due: np.ndarray) -> None:
        """Applies the events (cell, event) in their order. All read the values from before."""
        history = self.cells.history
        assert history is not None
        new = self._conditions.new_values(self.t, self.y, in_force(self.cells, self.t))
        values = np.concatenate([self.y, history.parameters_at(self.t)], axis=1)
        are_set = np.zeros(values.shape, bool)
        for event, targets in enumerate(self._conditions.targets):
            chosen = are_due[:, event, None] & targets
            values[chosen] = new[:, event][chosen]
            are_set |= chosen
        if not np.isfinite(values[are_set]).all() or history.times.shape[1] > _MOST_MOMENTS:
            raise GaveUp

        states = self.y.shape[1]
        self.y = values[:, :states]
        new_states = np.where(are_set[:, :states], self.y, np.nan)
        history = history.extended(np.flatnonzero(are_due.any(axis=1)), self.t, new_states, values[:, states:])
        self.cells = replace(self.cells, history=history)

    def advance(self, end: np.ndarray, rtol: float) -> None:
        """Takes each cell to its next turn, or some of the way to `end`."""
        segment = Segment(self._system, self.cells, self.t.copy(), end)
        solver = solver_for(self._system, segment, self.y.copy(), rtol, self._conditions.use_time)
        goes_on = segment.length > 0
        start = self._now()
        signature = self._signature(self._all, self.t[:, None], self.y[:, None], end)[0][:, 0]

        half = goes_on.sum() / 2
        while goes_on.sum() > half and solver.status == "running":
            self._budget.deadline.check()
            self._budget.steps_left -= COST_OF_A_STEP
            solver.step()
            if solver.status == "failed" or self._budget.steps_left < 0:
                raise GaveUp
            s_at_nodes = solver.t_old + (solver.t - solver.t_old) * (NODES + 1) / 2
            y_at_nodes = solver.dense_output()(s_at_nodes).T.reshape(len(NODES), *self.y.shape)
            coefficients = np.tensordot(TO_COEFFICIENTS, y_at_nodes - self.y, axes=1)
            reached = np.clip(end - (1 - solver.t) * segment.length, self.t, end)

            moving = np.flatnonzero(goes_on & (reached > self.t))
            if len(moving):
                step = _Step(self.t, reached, self.y, coefficients).take(moving)
                goes_on[moving] = ~self._cross(moving, step, signature[moving], end[moving])
        self._doubt_chance_meetings(start)

    def _cross(self, cells: np.ndarray, step: _Step, signature: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """Moves these cells to their first turn in the step, or else to its end. The mask of those that have one."""
        times = _between(step.begin, step.end, _WIDE_SHARES)
        y = step.at(times)
        scanned, reading = self._signature(cells, times, y, limit)
        differs = (scanned != signature[:, None])[:, 2:-1]  # from the first point after the beginning, to the end
        turns = differs.any(axis=1)
        sections = np.where(turns, differs.argmax(axis=1) + 1, _SECTIONS)  # up to the turn
        self.is_doubtful[cells] |= _grazes(reading, sections)

        rows = np.arange(len(cells))
        high = times[rows, sections + 1]
        if turns.any():
            low = times[rows, sections]
            high[turns] = self._narrowed(cells[turns], step.take(turns), signature[turns], low[turns], high[turns])
        self.t[cells] = high
        self.y[cells] = step.at(high[:, None])[:, 0]
        return turns

    def _narrowed(
        self, cells: np.ndarray, step: _Step, signature: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """The first time after `low` at which the signature is another, as it is at `high`."""
        rows = np.arange(len(cells))
        for _ in range(_MOST_NARROWINGS):
            if (np.nextafter(low, np.inf) >= high).all():
                break
            times = _between(low, high, _SHARES)
            scanned, _ = self._signature(cells, times, step.at(times), step.end)
            differs = (scanned != signature[:, None]) & (times > low[:, None])
            differs[:, -1] = True
            first = differs.argmax(axis=1)
            low, high = times[rows, first - 1], times[rows, first]
        return high

    def _signature(
        self, cells: np.ndarray, t: np.ndarray, y: np.ndarray, limit: np.ndarray
    ) -> tuple[np.ndarray, Reading]:
        """(cell, point): what changes at a turn. The changes are as they are from the cells' time until `limit`."""
        points = self.cells.take(np.repeat(cells, t.shape[1]))
        inside = np.maximum(np.minimum(t, np.nextafter(limit, -np.inf)[:, None]), self.t[cells, None])
        reading = self._conditions.read(t, y.reshape(t.size, -1), in_force(points, inside.ravel()))

        are_beyond = self._are_beyond(cells, self.t[cells], reading.subjects)
        signature = reading.signature + are_beyond.any(axis=-1) / 2  # the rest of it is a whole number
        jumps = self._system.jumps
        if jumps.uses_time and self.cells.setting.equations.set_parameters:
            # The schedule has the field's jumps for the starting parameters, and an event may have moved them.
            signature = signature + 1j * jumps.signature_at(points, t.ravel(), self._budget.deadline).reshape(t.shape)
        return signature, reading

    def _are_beyond(self, cells: np.ndarray, t: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        """(cell, point, reacting change): whether each has passed the level that it waits for at the times `t`."""
        if self.cells.toggles is None:
            return np.zeros(subjects.shape, bool)
        levels, directions = next_levels(self.cells.take(cells), t)
        return directions[:, None] * (subjects - levels[:, None]) > 0

    def _now(self) -> Reading:
        return self._conditions.read(self.t, self.y, in_force(self.cells, self.t))

    def _doubt_chance_meetings(self, before: Reading) -> None:
        """Events that turn true together by different comparisons may be a round-off apart in the run."""
        now = self._now()
        have_turned = np.sign(now.left - now.right) != np.sign(before.left - before.right)
        sizes = abs(now.left) + abs(now.right)
        largest = np.where(have_turned, sizes, -np.inf).max(axis=1, initial=-np.inf)
        are_unlike = (have_turned & (sizes != largest[:, None])).any(axis=1)
        self.is_doubtful |= are_unlike & ((now.holds & ~self._held).sum(axis=1) > 1)

    def doubt_coincidences(self, interventions: np.ndarray) -> None:
        """At the end, doubts the cells with an event next to another, to the end, or to one of these (cell, time)."""
        history = self.cells.history
        assert history is not None
        near = _NEAR_IN_TIME * self._span.length
        for cell, moments in enumerate(history.times):
            others = np.append(moments, interventions[cell])
            distances = abs(moments[:, None] - others)
            self.is_doubtful[cell] |= ((distances > 0) & (distances < near)).any()
        self.is_doubtful |= (abs(history.times - self._span.end) < near).any(axis=1)

        parameters = in_force(self.cells, np.nextafter(self.t, -np.inf))
        later = self.y + near * self._system.flow(self.t, self.y, parameters)
        holds_soon = self._conditions.read(self.t + near, later, parameters).holds
        self.is_doubtful |= (holds_soon != self._held).any(axis=1)


def _between(low: np.ndarray, high: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(cell, share): the times at these shares of the way, with `high` exactly at 1."""
    return np.where(shares == 1, high[:, None], low[:, None] + (high - low)[:, None] * shares)


def _grazes(scan: Reading, sections: np.ndarray) -> np.ndarray:
    """(cell,): whether a comparison turns back so near its level that it may or may not have crossed it.

    scan: (cell, point), at the `_WIDE_SHARES`. Only each cell's first `sections` count.
    """
    gaps = scan.left - scan.right
    before, at, after = gaps[:, :-2], gaps[:, 1:-1], gaps[:, 2:]
    turns_back = (at - before) * (after - at) < 0
    # The parabola through the three points is nearest to the level at its vertex.
    bend = before - 2 * at + after
    nearest = at - (after - before) ** 2 / (8 * bend)
    margin = _NEAR_A_LEVEL * abs(scan.right[:, 1:-1]) + abs(bend) / 10  # the second is the parabola's own error
    is_near = (abs(nearest) < margin) | (nearest * at < 0)

    # A side that jumps, as t % 7 does, has no parabola. It is a turn, and is found.
    is_smooth = scan.signature[:, :-2] == scan.signature[:, 2:]
    counts = is_smooth & (np.arange(_SECTIONS + 1) <= sections[:, None])
    return (turns_back & is_near & counts[..., None]).any(axis=(1, 2))
