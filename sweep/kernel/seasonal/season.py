"""A periodic model over one period, as far as that is the same in every cell."""

import functools
from dataclasses import replace

import jax
import numpy as np

from sweep.experiment.problem import Problem, Span
from sweep.experiment.values import base_values
from sweep.model.dependence import Role
from sweep.model.equations import Values
from sweep.model.imports import zeroed
from sweep.model.influence import described, follow
from sweep.model.kinks import has_kinks
from sweep.model.recording import spelled_out

from ..cell import position
from ..trajectory.timeline import Timeline
from . import repeating
from .jumps import Jumps
from .timed import TimedCompartments

# Error control cannot see a feature that falls between two stages of a step. These are the trajectory's numbers.
_LEAST_STEPS = 50
_LEAST_STEPS_IF_JUMPS_ARE_HIDDEN = 1000

# The default budgets of steps for one period. They are empirical: a cell that is not stiff should need fewer.
_STEPS_IN_FIRST_TRY = 20_000
_STEPS_IN_SECOND_TRY = 50_000


class Season:
    """start, period, end: of the first period.

    interventions: those that have a part in R0, as the experiment gives them.
    timeline: their switches within the first period. It needs values from `scheduled`.
    moving: the positions of the states that vary over the period while nobody is infected. If there are none, the
        disease-free state is an ordinary equilibrium.
    is_stiff: whether an implicit method is used, as in the second try.
    """

    def __init__(self, problem: Problem, is_stiff: bool) -> None:
        assert problem.period is not None
        self.start = problem.time.start
        self.period = problem.period
        self.end = self.start + self.period
        self.is_stiff = is_stiff
        self.problem = problem

        self.parts = TimedCompartments(problem)
        self.equations = self.parts.equations
        self.jumps = Jumps(self.equations, self.period)
        self.interventions = repeating.belonging(problem)
        within = repeating.within_one_period(self.interventions)
        one_period = replace(problem, time=Span(self.start, self.end), interventions=within)
        self.timeline = Timeline(one_period, self.jumps)

        uninfected = self._uninfected_that_matter()
        self.moving = np.flatnonzero(uninfected)
        if not (self._driven_by_time() & uninfected).any():
            self.moving = np.zeros(0, int)

    def scheduled(self, p: Values) -> Values:
        return repeating.with_pulse_times(self.interventions, p, self.start, self.period)

    @functools.cached_property
    def has_own_jumps(self) -> bool:
        """Whether the model jumps or bends at times that have to be searched for."""
        roles = self.jumps.survey.roles
        may_bend = Role.turn_in_time in roles and has_kinks(self.equations)
        return Role.jump_in_time in roles or may_bend

    @property
    def longest_step(self) -> float:
        steps = _LEAST_STEPS
        if any(jump.degree for jump in self.jumps.survey.hidden_jumps):
            steps = _LEAST_STEPS_IF_JUMPS_ARE_HIDDEN
        return min(self.period / steps, self.problem.solver.max_step or np.inf)

    @property
    def most_steps(self) -> int:
        """The budget for one period."""
        forced = 2 * int(self.period / self.longest_step)
        if self.is_stiff:
            return self.problem.solver.max_steps or _STEPS_IN_SECOND_TRY + forced
        return min(self.problem.solver.max_steps or np.iinfo(int).max, _STEPS_IN_FIRST_TRY + forced)

    @functools.cached_property
    def pulsed_pairs(self) -> np.ndarray:
        """[i, j]: a pulse may move people from the state j to i."""
        pairs = np.zeros((self.equations.size, self.equations.size), bool)
        for pulse in self.interventions.pulses:
            if pulse.source is not None:
                pairs[position(self.equations, pulse.destination), position(self.equations, pulse.source)] = True
        return pairs

    def _uninfected_that_matter(self) -> np.ndarray:
        """A mask of the free states, with any counter from which a pulse leads back to them."""
        acts_on = self.parts.structure.pattern | self.pulsed_pairs
        matters = ~self.parts.structure.counters
        while True:
            more = matters | acts_on[matters].any(axis=0)
            if (more == matters).all():
                return matters & ~self.equations.infected
            matters = more

    def _driven_by_time(self) -> np.ndarray:
        """A mask of the states that the time, a change or a pulse may move while nobody is infected."""
        equations = self.equations
        space = self.problem.space
        imports = self.parts.import_parameters
        values = zeroed(base_values(space.targets, space.fixed), imports)
        varying = self.problem.varying - set(imports)
        changed = {change.target.name for change in self.interventions.changes} - set(imports)

        arguments = [described(np.nan, sources=1), described(np.where(equations.infected, 0.0, np.nan))]
        for name in sorted(equations.defaults):  # JAX orders a dict by key
            value = np.full(np.shape(values[name]), np.nan) if name in varying else values[name]
            arguments.append(described(value, sources=int(name in changed)))
        results = jax.tree.unflatten(equations.traced.out_tree, follow(spelled_out(equations.traced), arguments))

        is_driven = np.asarray(results["rates"].sources != 0, bool)
        for pulse in self.interventions.pulses:
            ends = [position(equations, state) for state in (pulse.source, pulse.destination) if state is not None]
            moves_cases = pulse.source is not None and equations.infected[ends[0]].all()
            for states in ends:
                is_driven[states] |= not moves_cases
        return is_driven
