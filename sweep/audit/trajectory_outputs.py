"""The audit's function for each kind of output of a trajectory.

Such a function reads the output off the audit's own solution, with the cells along the first axis. The kind's `tracks`
decide what that solution holds: the subject's integral for `Tracks.integral`, and its whole curve for anything else.
The integral over a part of the run is taken from the curve too. The integration itself knows of no burn-in.
Indices need no function, since they are differences of the values.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sweep.experiment.kinds import SMALLEST_LATE_INTEGRAL, ByKind, Tracks
from sweep.experiment.problem import Output, Problem

from .arrays import Arrays, spread
from .cells import Cells
from .curves import Curves, Peaks
from .disease_free import without_imports
from .estimate import Estimate, undoubted, unknown
from .integration import Solution
from .reproduction import effective_number
from .schedule import in_force
from .slopes import Slopes
from .span_ends import jumps_on_ends
from .system import ALL_STATES, Unknowns

# A curve jumps at a time if its two sides differ by more than this share.
_LEAST_JUMP = 1e-8
# For a series of Rt, over all cells and times. Beyond them it is checked at fewer times.
_MOST_JACOBIAN_ENTRIES = 2**20


@dataclass(frozen=True)
class Solved:
    """Some cells with the audit's solution of them.

    run: the run's values. They never enter a result, and only show where two answers are equally good.
    carefully: whether doubts that are costly to work out are wanted.
    slopes: there only if an output is of Rt.
    """

    cells: Cells
    solution: Solution
    run: Arrays
    carefully: bool
    slopes: Slopes | None
    _peaks: dict[str, Peaks] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return self.cells.setting.problem

    def integral(self, output: Output) -> np.ndarray:
        """(cell, element): the integral of the output's subject over the observed span."""
        span = self.problem.time
        if span.observe_from is None:
            return self.solution.integrals[str(output.subject)]
        return self.curves(output).integrals(np.array([span.observe_from, span.end]))[:, 0]

    def intervals(self, output: Output) -> np.ndarray:
        """(cell, time, element): the subject's integral up to each saved time, from the one before."""
        span = self.problem.time.observed
        return self.curves(output).integrals(np.append(span.start, span.saved))

    def late_integral(self, value: np.ndarray) -> Estimate:
        """An integral that leaves out the run's beginning. It may lie in a trough, where curves are rough."""
        is_stored_as_zero = abs(value) < SMALLEST_LATE_INTEGRAL
        doubt = spread(self.solution.smallest, value) + np.full(value.shape, SMALLEST_LATE_INTEGRAL)
        return Estimate(np.where(is_stored_as_zero, 0.0, value), doubt)

    def is_in_trough(self, heights: np.ndarray) -> np.ndarray:
        """A mask of the peaks, (cell, element), that a burn-in has left too low to be right in relative terms."""
        has_burn_in = self.problem.time.observe_from is not None
        return has_burn_in & (abs(heights) < spread(self.solution.smallest, heights))

    def end(self, output: Output) -> Estimate:
        """(cell, element): the output's subject at the end of the span."""
        positions = self.cells.setting.equations.positions
        subject = str(output.subject)
        if subject in positions:
            return undoubted(self.solution.final[:, np.ravel(positions[subject])])
        at_the_end = _subject_at(self, output, np.array([self.problem.time.end]))
        return at_the_end.reshaped((len(self.cells), at_the_end.value.shape[-1]))

    def curves(self, output: Output) -> Curves:
        """The course of the output's subject over the observed span."""
        whole = self.solution.curves[str(output.subject)]
        if self.problem.time.observe_from is None:
            return whole
        return whole.since(self.problem.time.observe_from)

    def peaks(self, output: Output) -> Peaks:
        """The peaks of the output's subject, which are found only once."""
        subject = str(output.subject)
        if subject not in self._peaks:
            self._peaks[subject] = self.curves(output).peaks()
        return self._peaks[subject]


Estimator = Callable[[Solved, Output], Estimate]
ESTIMATORS = ByKind[Estimator]("trajectory", module=__name__)
# Rt takes an eigenvalue problem at each time, and so has neither a curve nor an integral. It has functions of its own.
RT_ESTIMATORS = ByKind[Estimator]("trajectory", module=__name__)


def estimators_for(output: Output) -> ByKind[Estimator]:
    """The table in which the output's function is, if it has one."""
    if output.is_of_Rt:
        return RT_ESTIMATORS
    return ESTIMATORS


def unknowns_for(problem: Problem, outputs: list[Output]) -> Unknowns:
    """What must be integrated and followed, for these outputs to be read off afterwards."""
    totalled = []
    followed = []
    for output in outputs:
        subject = str(output.subject)
        if output.is_of_Rt:
            followed.append(ALL_STATES)
            continue
        if output.kind.tracks & (Tracks.integral | Tracks.interval):
            totalled.append(subject)

        known_at_the_end = Tracks.nothing
        if problem.time.observe_from is None:
            known_at_the_end |= Tracks.integral
        if subject in problem.model.states:
            known_at_the_end |= Tracks.end
        if output.kind.tracks not in known_at_the_end:
            followed.append(subject)
    return Unknowns(problem, totalled, followed)


@ESTIMATORS.register("series")
def _series(solved: Solved, output: Output) -> Estimate:
    return _subject_at(solved, output, solved.problem.time.saved)


@ESTIMATORS.register("new")
def _new(solved: Solved, output: Output) -> Estimate:
    return solved.late_integral(solved.intervals(output))


@ESTIMATORS.register("cumulative")
def _cumulative(solved: Solved, output: Output) -> Estimate:
    return _as_total(solved, solved.intervals(output).cumsum(axis=1))


@ESTIMATORS.register("final")
def _final(solved: Solved, output: Output) -> Estimate:
    return solved.end(output)


@ESTIMATORS.register("total")
def _total(solved: Solved, output: Output) -> Estimate:
    return _as_total(solved, solved.integral(output))


def _as_total(solved: Solved, value: np.ndarray) -> Estimate:
    if solved.problem.time.observe_from is None:
        return undoubted(value)
    return solved.late_integral(value)


@ESTIMATORS.register("min")
def _minimum(solved: Solved, output: Output) -> Estimate:
    upside_down = solved.curves(output).negated()
    return undoubted(-upside_down.peaks().heights)


@ESTIMATORS.register("peak")
def _peak(solved: Solved, output: Output) -> Estimate:
    heights = solved.peaks(output).heights
    return Estimate(heights, np.where(solved.is_in_trough(heights), np.inf, 0.0))


@ESTIMATORS.register("peak_time")
def _peak_time(solved: Solved, output: Output) -> Estimate:
    """On a plateau, or of two equal peaks, the run's time is as good as the audit's, and is not contradicted."""
    peaks = solved.peaks(output)
    run = solved.run[output.name].reshape(peaks.times.shape)
    differs = abs(run - peaks.times) > output.kind.accuracy.value.limit
    if not differs.any():
        return undoubted(peaks.times)
    is_as_high = solved.curves(output).reaches(peaks.heights, np.nan_to_num(run))
    is_as_high |= solved.is_in_trough(peaks.heights)
    return Estimate(peaks.times, np.where(differs & is_as_high, np.inf, 0.0))


@ESTIMATORS.register("time_above")
def _time_above(solved: Solved, output: Output) -> Estimate:
    level = solved.problem.request.levels[str(output.subject)]
    levels = solved.cells.read(level)
    curves = solved.curves(output)
    if solved.carefully:
        return curves.careful_time_above(levels)
    return undoubted(curves.time_above(levels))


@RT_ESTIMATORS.register("series")
def _series_of_rt(solved: Solved, output: Output) -> Estimate:
    return _effective_numbers(solved, solved.problem.time.saved)


@RT_ESTIMATORS.register("final")
def _final_rt(solved: Solved, output: Output) -> Estimate:
    return _effective_numbers(solved, np.array([solved.problem.time.end]))


def _subject_at(solved: Solved, output: Output, times: np.ndarray) -> Estimate:
    """(cell, time, element). An observable may also jump on the start or the end, where its curve has only one side."""
    found = _at_times(solved, solved.curves(output), times)
    subject = str(output.subject)
    if not solved.carefully or subject in solved.cells.setting.equations.positions:
        return found
    jumps = jumps_on_ends(solved.cells, subject, solved.solution.final, times)
    return Estimate(found.value, found.doubt + np.where(jumps > _LEAST_JUMP * abs(found.value), jumps, 0.0))


def _at_times(solved: Solved, curves: Curves, times: np.ndarray) -> Estimate:
    """(cell, time, element). At a jump, round-off in its time decides which side is saved, so either may be."""
    after = curves.series(times)
    history = solved.cells.history
    if history is not None:  # an event at `t > c` comes just after the saved time c
        comes_next = (history.times[history.rows, :, None] == np.nextafter(times, np.inf)).any(axis=1)
        after = np.where(comes_next[..., None], curves.series(times, side="before"), after)
    if not solved.carefully:
        return undoubted(after)
    jump = abs(after - curves.series(times, side="before"))
    return Estimate(after, np.where(jump > _LEAST_JUMP * abs(after), jump, 0.0))


def _effective_numbers(solved: Solved, times: np.ndarray) -> Estimate:
    """Rt as (cell, time). In a large model, it is known only at evenly spread times."""
    slopes = solved.slopes
    assert slopes is not None
    count = len(solved.cells)
    entries = count * len(times) * slopes.size**2
    stride = int(np.ceil(entries / _MOST_JACOBIAN_ENTRIES))
    taken = times[::stride]

    # From here on, each pair of a cell and a time is a cell.
    pairs = solved.cells.repeated(len(taken))
    states = _at_times(solved, solved.solution.curves[ALL_STATES], taken).reshaped((len(pairs), slopes.size))
    # A change at the very end does nothing.
    just_before_end = np.nextafter(solved.problem.time.end, -np.inf)
    t = np.minimum(np.tile(taken, count), just_before_end)
    parameters, _ = without_imports(slopes, pairs, in_force(pairs, t))
    is_at_a_jump = states.doubt.max(axis=1) > 0
    numbers = effective_number(slopes, states.value, parameters).doubted(is_at_a_jump)

    result = unknown((count, len(times)))
    result.value[:, ::stride] = numbers.value.reshape(count, len(taken))
    result.doubt[:, ::stride] = numbers.doubt.reshape(count, len(taken))
    return result
