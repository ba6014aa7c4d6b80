"""What is checked before the run where `[time] period` is set: that R0 has a meaning, and what it rests on.

These checks use the experiment's fixed values. What a swept or derived value decides is left to each cell.
"""

import math

import jax
import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import listing
from sweep.experiment.kinds import SEASONAL_KINDS
from sweep.experiment.problem import Change, Course, Output, Problem, Quantity
from sweep.experiment.values import base_values
from sweep.model.dependence import STATE
from sweep.model.equations import Values
from sweep.model.jax_compat import compiled_quickly
from sweep.model.lapack import lower_for_cpu
from sweep.model.probing import Probe, ordinary_values
from sweep.model.recording import on_host
from sweep.model.targets import Target
from sweep.model.user_errors import line_of

from ..cell import read
from . import periodicity, repeating
from .jumps import Jumps
from .timed import scattered

_TIMES = 12_000  # at which the rates are compared: some thirty a day in a year
_SAME_VALUE = 1e-9  # of a table's largest


def check(problem: Problem, steady: list[Output]) -> list[str]:
    """Notes on the seasonal R0. Raises InputError if the outputs in `steady` cannot be computed."""
    _refuse_fixed_equilibria(steady)
    with on_host():
        checker = _Checker(problem)
        checker.refuse_other_periods()
        checker.refuse_single_switches()
        return checker.on_derivatives() + checker.on_changes() + checker.on_pulses()


def _refuse_fixed_equilibria(steady: list[Output]) -> None:
    for output in steady:
        if output.kind.name not in SEASONAL_KINDS:
            raise InputError(
                f'"{output.name}" is not defined where [time] period is set, because a periodic model has no fixed'
                " equilibria. It has R0 and critical values. Remove that output, or the period."
            )


class _Checker:
    def __init__(self, problem: Problem) -> None:
        assert problem.period is not None
        self._problem = problem
        self._equations = problem.model.equations
        self._start = problem.time.start
        self._period = problem.period
        self._end = self._start + self._period
        self._jumps = Jumps(self._equations, self._period)
        self._where = line_of(problem.model.field)

        space = problem.space
        self._values: Values = base_values(space.targets, space.fixed)
        self._swept = {target.name for target in space.inputs} | space.derived.names

    def _are_fixed(self, *quantities: Quantity) -> bool:
        return not any(isinstance(each, Target) and each.name in self._swept for each in quantities)

    def refuse_other_periods(self) -> None:
        survey = self._jumps.survey
        if not any(result.degree for result in survey.results) or survey.pace_names & self._swept:
            return
        equations = self._equations
        # A swept amplitude may be 0 by default, and must not hide the forcing.
        is_zero = [name for name in self._swept & equations.defaults.keys() if not self._values[name].any()]
        p = ordinary_values(self._problem.model.parameters, self._values, is_zero)
        y = Probe(equations, p).point

        def largest_drifts(p: Values) -> jax.Array:
            found = periodicity.drifts(equations, p, y, self._start, self._period, _TIMES)
            return abs(found.differences).max(axis=1)

        drifts = np.asarray(compiled_quickly(lower_for_cpu(jax.jit(largest_drifts).trace(p)), {})(p))
        if not (drifts > periodicity.MOST_DRIFT).any():
            return
        times, lags = periodicity.compared(self._start, self._period, _TIMES)
        worst = np.nanargmax(drifts)
        raise InputError(
            f"{self._where} the model does not repeat with [time] period = {self._period:g}: its rates at"
            f" t = {times[worst] + lags[worst] * self._period:.6g} are not those at t = {times[worst]:.6g}. Give the"
            " period after which all of its cycles repeat together, and write π in full, as jnp.pi."
        )

    def refuse_single_switches(self) -> None:
        if not self._jumps.count or self._jumps.survey.switch_names & self._swept:
            return
        times = np.asarray(self._jumps.times(self._values))
        later = times[(times > self._start) & np.isfinite(times)]
        if later.size:
            raise InputError(
                f"{self._where} the model switches once, at t = {later.min():g}, and so does not repeat with [time]"
                f" period. Compare t % {self._period:g} with that time, in place of t."
            )

    def on_derivatives(self) -> list[str]:
        request = self._problem.request
        survey = self._jumps.survey
        outputs = request.of_stage("threshold")
        derivation = self._problem.space.derived
        differentiates_solved = derivation.solved is not None and bool(request.directions)
        if not differentiates_solved and not any(output.name in request.differentiated for output in outputs):
            return []

        moved = [*request.directions, *(output.subject for output in outputs if isinstance(output.subject, Target))]
        if derivation.solved is not None:
            moved.append(derivation.solved)
        moved += derivation.followers(moved)
        names = {target.name for target in moved} & survey.search_names
        if names:
            raise InputError(
                f"{self._where} the model jumps at times that depend on {listing(sorted(names))} in a way that cannot"
                " be differentiated. Leave that out of [sensitivity] to, or write the jumps as t % 365 < p.day."
            )
        if any(STATE in jump.names for jump in survey.jumps):
            return [
                "The model branches on its state. If the disease-free state crosses a jump in a rate during the period,"
                " the derivatives of the seasonal R0 leave out how that moment moves, and are wrong."
            ]
        return []

    def on_changes(self) -> list[str]:
        repeated = []
        left_out = []
        for number, change in enumerate(self._problem.interventions.changes, start=1):
            is_later = self._are_fixed(change.start) and read(self._values, change.start) >= self._end
            if is_later or not repeating.is_scheduled(change):
                left_out.append(str(number))
                continue
            self._refuse_unless_it_repeats(change, f"[[changes]] entry {number}")
            if self._stops_in_a_trajectory(change):
                repeated.append(str(number))

        notes = []
        if repeated and self._problem.time.end > self._end and self._problem.request.of_stage("trajectory"):
            notes.append(
                f"The seasonal R0 takes [[changes]] entry {', '.join(repeated)} to come back in every period."
                " Trajectories do not: they follow the changes as they are written."
            )
        if left_out:
            notes.append(
                f"The seasonal R0 repeats the time from {self._start:g} to {self._end:g}. [[changes]] entry"
                f" {', '.join(left_out)} begins later or reacts to the epidemic, and has no part in it."
            )
        return notes

    def _stops_in_a_trajectory(self, change: Change) -> bool:
        if isinstance(change.amount, Course) and change.amount.times[-1] < self._problem.time.end - self._period:
            return True
        return change.until != math.inf

    def _refuse_unless_it_repeats(self, change: Change, place: str) -> None:
        is_fixed = self._are_fixed(change.start, change.until)
        if is_fixed and repeating.crosses_the_end(change, self._values, self._start, self._period):
            raise InputError(
                f"{place} begins within the first period and goes on beyond its end at {self._end:g}, so it does not"
                f" repeat with [time] period. End it with until = {self._end:g} or sooner. What wraps round into the"
                " next period needs a second entry, at the start of the first."
            )
        if not isinstance(change.amount, Course):
            return

        table = change.amount
        last = table.times[-1]
        if self._are_fixed(change.until):
            last = min(last, float(read(self._values, change.until)))
        if last <= self._end:
            return
        # Between two neighbours among these times, the table is a straight line both now and a period later.
        edges = np.concatenate([table.times, table.times - self._period, [self._start, last - self._period]])
        edges = np.unique(edges.clip(self._start, last - self._period))
        is_wide = np.diff(edges) > repeating.SAME_TIME * self._period
        times = (edges[:-1, None] + np.diff(edges)[:, None] * scattered(2))[is_wide].ravel()
        difference = abs(_value_of(table, times + self._period) - _value_of(table, times))
        differs = difference > _SAME_VALUE * abs(table.values).max()
        if differs.any():
            time = times[differs.argmax()]
            raise InputError(
                f"{place} has a table that does not repeat with [time] period: its value at {time + self._period:g} is"
                f" not that at {time:g}. Give one period of it, from {self._start:g} to {self._end:g}."
            )

    def on_pulses(self) -> list[str]:
        belonging = repeating.belonging(self._problem).pulses
        left_out = []
        for number, pulse in enumerate(self._problem.interventions.pulses, start=1):
            if pulse not in belonging:
                left_out.append(str(number))
                continue
            assert pulse.every is not None
            misfit = repeating.misfit(pulse, self._values, self._start, self._period)
            if self._are_fixed(pulse.every, pulse.until) and abs(misfit) > periodicity.MOST_DRIFT:
                raise InputError(
                    f"[[pulses]] entry {number} comes every {float(read(self._values, pulse.every)):g}, which does not"
                    f" divide [time] period = {self._period:g}. Make the period a whole multiple of that."
                )
        if not left_out:
            return []
        return [
            f"[[pulses]] entry {', '.join(left_out)} comes only once or brings in cases, and has no part in the"
            " seasonal R0."
        ]


def _value_of(table: Course, times: np.ndarray) -> np.ndarray:
    if table.linear:
        return np.interp(times, table.times, table.values)
    rows = np.searchsorted(table.times, times, side="right") - 1
    return table.values[rows.clip(0)]
