"""The disease-free state of a periodic model through one period, by SciPy's DOP853.

It is a fixed point of the map across the period. The map's Jacobian comes from differences between copies of a cell,
which are solved side by side. Newton's method then moves only within the range of I - M, which keeps conserved totals.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp

from sweep.experiment.problem import Interventions, Problem, Pulse, Span
from sweep.model.targets import Target

from .arrays import positive_or_one
from .cells import Cells, Setting
from .deadline import Deadline
from .jumps import RESOLUTION, Jumps
from .origins import crowded, return_infected
from .schedule import Schedule, in_force
from .slopes import Slopes

_LANES = 64
_RTOL = 1e-11
_FLOOR = 1e-6  # of a cell's largest state: the error is relative down to this
_FEWEST_STEPS = 16  # in a period
_MOST_EVALUATIONS = 20_000  # in a period. A stiff cell is left unchecked
_MOST_ROUNDS = 8
_NUDGE = 1e-6  # of the largest state, for the differences
_CONSERVED = 1e-7  # a singular value of I - M below this is that of a conserved total
_SETTLED = 1e-9  # of the largest state: a step after which no other is needed
_UNSTABLE = 1e-5  # growth in a period
_DIED_OUT = 1e-6  # of the starting population
_EFFECT_OF_GUESS = 100  # where the return of the infected is a guess, R0 may be wrong by this many times that share


class TooStiff(Exception):
    """The solver failed, or used up its evaluations."""


def one_period(problem: Problem) -> Problem:
    """The problem over its first period, with the interventions that docs/seasonal.md gives a part in R0."""
    assert problem.period is not None
    span = Span(problem.time.start, problem.time.start + problem.period)
    equations = problem.model.equations

    def is_infected(state: Target | None) -> bool:
        return state is not None and state.state in equations.model.infected

    changes = [change for change in problem.interventions.changes if change.when is None]
    pulses = []
    for pulse in problem.interventions.pulses:
        is_import = is_infected(pulse.destination) and not is_infected(pulse.source)
        if pulse.every is not None and not is_import:
            pulses.append(_begun_earlier(pulse, span))
    return replace(problem, time=span, interventions=Interventions(changes, pulses))


def _begun_earlier(pulse: Pulse, span: Span) -> Pulse:
    """A pulse that goes on for ever, as if it had begun whole periods before the span."""
    if isinstance(pulse.at, Target) or isinstance(pulse.until, Target) or pulse.until <= span.end:
        return pulse
    periods = math.ceil((pulse.at - span.start) / span.length)
    return replace(pulse, at=pulse.at - max(periods, 0) * span.length)


class Stretch(NamedTuple):
    """A segment of the period in which nothing jumps, and the states along it.

    begin, length: (cell,). before: (cell, state), ahead of the pulses with which it begins.
    """

    segment: int
    begin: np.ndarray
    length: np.ndarray
    before: np.ndarray
    states: OdeSolution | None

    def times(self, s: float | np.ndarray, period: float) -> np.ndarray:
        """(..., cell): the times at the shares `s` of the way, kept off the jumps at both ends."""
        margin = np.minimum(2 * RESOLUTION * period, self.length / 2)
        return self.begin + margin + np.multiply.outer(s, self.length - 2 * margin)


class Orbits(NamedTuple):
    """cells: without imports. relative_doubt: (cell,), infinite where no orbit was found."""

    cells: Cells
    schedule: Schedule
    stretches: list[Stretch]
    relative_doubt: np.ndarray


class OrbitFinder:
    """Making one compiles what it needs. `setting` is that of `one_period`."""

    def __init__(self, setting: Setting, slopes: Slopes) -> None:
        self._setting = setting
        self._slopes = slopes
        self._period = setting.problem.time.length
        self._jumps = Jumps(setting)
        self._rates = setting.program(f"rates in {_LANES} lanes", setting.equations.rates, _LANES)

    def orbits(self, cells: Cells, deadline: Deadline) -> Orbits:
        """Raises `TooStiff` or `TooManyJumps`."""
        parameters = cells.parameters.copy()
        parameters[:, cells.setting.import_columns] = 0
        cells = replace(cells, setting=self._setting, parameters=parameters)
        jumps = self._jumps.times(cells, deadline)

        returned = return_infected(self._slopes, cells.start(), parameters)
        first = returned.state
        if self._setting.stated_disease_free is not None:
            first = self._setting.stated_disease_free(0.0, first, parameters)
        free = self._free_states(cells)

        y = first
        doubt = np.full(len(cells), np.inf)
        for _ in range(_MOST_ROUNDS):
            y, doubt = self._improved(cells, jumps, y, free, deadline)
            if np.isfinite(doubt).all():
                break
        has_died_out = y[:, free].sum(axis=1) < _DIED_OUT * first[:, free].sum(axis=1)
        doubt = np.where(has_died_out, np.inf, doubt + _EFFECT_OF_GUESS * returned.guessed_share)

        schedule = Schedule(cells, jumps)
        _, stretches = self._across(cells, schedule, y, deadline, dense=True)
        return Orbits(cells, schedule, stretches, doubt)

    def _free_states(self, cells: Cells) -> np.ndarray:
        """The uninfected states that matter. A counter does if a pulse takes people out of it."""
        is_counter = self._slopes.counters(crowded(cells.start()[:1], seed=2)[0], cells.parameters[0])
        for pulse in self._setting.problem.interventions.pulses:
            if pulse.source is not None:
                is_counter[self._setting.position(pulse.source)] = False
        return np.flatnonzero(~is_counter & ~self._slopes.is_infected)

    def _improved(
        self, cells: Cells, jumps: np.ndarray, y: np.ndarray, free: np.ndarray, deadline: Deadline
    ) -> tuple[np.ndarray, np.ndarray]:
        """A better start for the orbit, and its relative doubt, which is infinite until it has settled."""
        if not len(free):
            return y, np.zeros(len(cells))
        copies = 1 + len(free)
        size = positive_or_one(abs(y[:, free]).max(axis=1))
        starts = np.repeat(y[:, None], copies, axis=1)
        starts[:, 1 + np.arange(len(free)), free] += _NUDGE * size[:, None]

        repeated = cells.repeated(copies)
        schedule = Schedule(repeated, np.repeat(jumps, copies, axis=0))
        ends, _ = self._across(repeated, schedule, starts.reshape(len(repeated), -1), deadline, dense=False)
        ends = ends.reshape(starts.shape)[..., free]

        y = y.copy()
        doubt = np.full(len(cells), np.inf)
        for cell, (image, *nudged) in enumerate(ends):
            monodromy = (np.array(nudged) - image).T / (_NUDGE * size[cell])
            residual = image - y[cell, free]
            step = _newton_step(monodromy, residual)
            is_stable = abs(np.linalg.eigvals(monodromy)).max() < 1 + _UNSTABLE
            if not is_stable or (y[cell, free] + step < -_SETTLED * size[cell]).any():
                y[cell, free] = image
                continue
            y[cell, free] += step
            left_over = max(abs(step).max(), abs(residual).max()) / size[cell]
            if left_over < _SETTLED:
                # R0 may rest on the smallest state, as where nearly all are vaccinated.
                occupied = abs(y[cell, free])[y[cell, free] != 0]
                doubt[cell] = (left_over + _RTOL) * size[cell] / occupied.min(initial=size[cell])
        return y, doubt

    def _across(
        self, cells: Cells, schedule: Schedule, y: np.ndarray, deadline: Deadline, dense: bool
    ) -> tuple[np.ndarray, list[Stretch]]:
        """The states a period after `y`, (cell, state), and the stretches on the way."""
        evaluations = 0

        def rates(s: float, z: np.ndarray, stretch: Stretch) -> np.ndarray:
            nonlocal evaluations
            evaluations += 1
            deadline.check()
            if evaluations > _MOST_EVALUATIONS:
                raise TooStiff
            t = stretch.times(s, self._period)
            found = self._rates(t, z.reshape(len(cells), -1), in_force(cells, t))
            # A rate that is no number spoils only its own cell, which the search for R0 then finds.
            return (np.nan_to_num(self._slopes.without_infection(found)) * stretch.length[:, None]).ravel()

        stretches = []
        for segment in range(schedule.segments):
            begin, end = schedule.edges[:, segment : segment + 2].T
            stretch = Stretch(segment, begin, end - begin, y, states=None)
            y = y.copy()
            schedule.fire(segment, y)
            if stretch.length.any():
                floors = np.broadcast_to(_FLOOR * positive_or_one(abs(y).max(axis=1, keepdims=True)), y.shape)
                longest = self._period / (_FEWEST_STEPS * stretch.length.max())
                solved = solve_ivp(
                    rates,
                    (0, 1),
                    y.ravel(),
                    "DOP853",
                    dense_output=dense,
                    args=(stretch,),
                    rtol=_RTOL,
                    atol=_RTOL * floors.ravel(),
                    first_step=min(longest, 1),
                    max_step=longest,
                )
                if not solved.success:
                    raise TooStiff
                y = solved.y[:, -1].reshape(y.shape)
                stretch = stretch._replace(states=solved.sol)
            stretches.append(stretch)
        return y, stretches


def _newton_step(monodromy: np.ndarray, residual: np.ndarray) -> np.ndarray:
    decay = np.eye(len(residual)) - monodromy
    directions, singular_values, _ = np.linalg.svd(decay)
    basis = directions[:, singular_values > _CONSERVED]
    return basis @ np.linalg.lstsq(basis.T @ decay @ basis, basis.T @ residual)[0]
