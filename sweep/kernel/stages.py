"""A kernel's independent stages: trajectory, threshold, equilibrium and bifurcation.

Each is compiled and run by itself, and only if one of its outputs is asked for. Describing a stage is cheap. Its
program is built only if the cache lacks it, and so the modules that build it are imported only then.

A problem with [derived] has a further stage, which runs before the others.

Some stages come in two tries. The first is quick, and may give up on a cell. The second is slower and surer, and
takes only those cells. Either try of a trajectory also hands on the cells that slide along a jump, since the code for
that is long. A trajectory with many directions may begin in reverse mode, which hands on to the first try.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax

from sweep.base.status import MUST_GO_FORWARD, MUST_SLIDE, Status
from sweep.experiment.digest import digest_of
from sweep.experiment.problem import Problem
from sweep.model.kinks import has_kinks

# The methods that `method = "auto"` stands for in the first and in the second try.
_EXPLICIT_METHOD = "tsit5"
_STIFF_METHOD = "kvaerno5"

_GENEROUS_STEPS = 200_000  # the default of [solver] max_steps

# The terms of the first try's budget of steps. They are empirical: a cell that is not stiff should need fewer.
_BASE_STEPS = 1500
_STEPS_A_TIME_UNIT = 2
_KINKED_STEPS_A_TIME_UNIT = 40  # crossing a jump takes dozens, and a weekly one is common
_STEPS_A_GENERATION = 20  # for any unit of time; it equals 2 a day if a generation takes 10 days
_MOST_STEPS_FOR_LENGTH = 100_000  # caps the larger of the allowances by time and by generations
_STEPS_A_FORCED_STOP = 4  # for each switch, and for each stretch of [solver] max_step

# The stages that have a second try, and the status by which the first hands a cell over.
_GIVES_UP_WITH = {
    "trajectory": Status.step_limit,
    "threshold": Status.search_failed,
    "equilibrium": Status.search_failed,
    "bifurcation": Status.search_failed,
    "derived": Status.search_failed,
}


@dataclass(frozen=True)
class Stage:
    """The description of one program.

    name: a `StageName`. A subclass with a `kernel` of its own may use other names.
    second: whether it is the second try.
    slides: whether a trajectory can slide along a jump.
    tape: if a trajectory is differentiated in reverse mode, the most steps that it can keep for that; otherwise 0.
    """

    problem: Problem
    name: str
    second: bool = False
    slides: bool = False
    tape: int = 0

    @property
    def label(self) -> str:
        """Its name for the user."""
        name = "derived values" if self.name == "derived" else self.name
        if self.tape:
            return f"{name} (reverse mode)"
        if self.slides:
            name = f"sliding {name}"
        return f"{name} (second try)" if self.second else name

    @property
    def inputs(self) -> int:
        """How many numbers the kernel takes."""
        return len(self.problem.space.inputs)

    @property
    def is_for_few_cells(self) -> bool:
        """Whether so few cells are expected that large batches would be wasted on it."""
        return self.second

    @property
    def method(self) -> str:
        """The name of the Runge-Kutta method, which matters only to the trajectory."""
        chosen = self.problem.solver.method
        if chosen != "auto":
            return chosen
        if self.second:
            return _STIFF_METHOD
        return _EXPLICIT_METHOD

    @property
    def gives_up_with(self) -> Status | None:
        """The status of the cells that go on to `fallback`, or None if this try is the last."""
        if self.second:
            return None
        return _GIVES_UP_WITH.get(self.name)

    @property
    def fallback(self) -> "Stage":
        """The second try."""
        return replace(self, second=True)

    @property
    def successors(self) -> dict[int, "Stage"]:
        """The stages that take over cells from this one, by the status that those cells have."""
        if self.tape:
            return {MUST_GO_FORWARD: replace(self, tape=0)}
        following: dict[int, Stage] = {}
        if self.gives_up_with is not None:
            following[self.gives_up_with] = self.fallback
        if self.name == "trajectory" and not self.slides:
            following[MUST_SLIDE] = replace(self, slides=True)
        return following

    @property
    def steps(self) -> int:
        """The most steps that the solver may take in one cell.

        If a stiff method is still to come, the budget is modest, so that a stiff cell holds up its neighbours only
        briefly.
        """
        limit = self.problem.solver.max_steps or _GENEROUS_STEPS
        if self.method == self.fallback.method:
            return limit
        return min(limit, _modest_steps(self.problem))

    def kernel(self) -> Callable[[jax.Array], dict[str, jax.Array]]:
        """A pure function from a cell's inputs to its outputs and `status`. It must be traced in 64 bits."""
        if self.name == "trajectory":
            return self._trajectory_kernel(self.problem, self.steps)

        if self.name == "derived":
            from .derived.outputs import derived_kernel

            return derived_kernel(self.problem, self.second)

        if self.name == "threshold" and self.problem.period is not None:
            from .seasonal.outputs import seasonal_kernel

            return seasonal_kernel(self.problem, self.second)

        from .steady.outputs import STEADY_STAGES, steady_kernel

        if self.name in STEADY_STAGES:
            return steady_kernel(self.problem, self.name, self.second)
        raise LookupError(f'The kernel has no stage "{self.name}".')

    def _trajectory_kernel(
        self, problem: Problem, steps: int | jax.Array
    ) -> Callable[[jax.Array], dict[str, jax.Array]]:
        if self.tape:
            from .adjoint.outputs import reverse_kernel

            return reverse_kernel(problem, steps, self.tape)

        from .trajectory.outputs import trajectory_kernel

        return trajectory_kernel(problem, self.method, steps, self.second, self.slides)

    def digest(self) -> str:
        """A hash that is equal for two stages only if their kernels are the same."""
        return digest_of(self)


def _modest_steps(problem: Problem) -> int:
    """The first try's budget: a base, a part for the length of the run, and a part for the stops on the way."""
    from .trajectory.generations import generations

    span = problem.time.length
    steps_a_time_unit = _STEPS_A_TIME_UNIT
    equations = problem.model.equations
    if has_kinks(equations) or equations.event_names or problem.interventions.reacting:
        steps_a_time_unit = _KINKED_STEPS_A_TIME_UNIT
    for_length = max(steps_a_time_unit * span, _STEPS_A_GENERATION * generations(problem))
    for_length = min(for_length, _MOST_STEPS_FOR_LENGTH)

    longest_step = problem.solver.max_step or span
    forced_stops = span / longest_step + problem.interventions.most_switches
    return int(_BASE_STEPS + for_length + _STEPS_A_FORCED_STOP * forced_stops)


def stages(problem: Problem) -> list[Stage]:
    """The first try of each stage that the problem's outputs need, in the order in which they first name it."""
    names = dict.fromkeys(output.stage for output in problem.request.outputs)
    if problem.space.derived:
        names.setdefault("derived")
    return [_first_try(problem, name) for name in names]


def _first_try(problem: Problem, name: str) -> Stage:
    if name != "trajectory" or not problem.request.directions:
        return Stage(problem, name)

    from .adjoint.choice import is_cheaper, tape_length

    if not is_cheaper(problem):
        return Stage(problem, name)
    return Stage(problem, name, tape=tape_length(problem, _modest_steps(problem)))
