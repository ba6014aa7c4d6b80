"""The general trajectory, which takes its end, its tolerances and its budget of steps as the last of its inputs.

They are traced numbers while the kernel is built. So Python code that would decide anything from one raises an error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from sweep.experiment import numbers
from sweep.experiment.problem import Interventions, Problem
from sweep.experiment.sections.solver import Solver

from ..stages import Stage

# The keys of [solver] that are inputs if they are set.
_OPTIONAL_LIMITS = ("atol", "max_step")
# Series get room for a number of times that is a power of two. It is this many at least, which is nearly three years
# of days, if those hold no more than `_SPARE_VALUES` for a cell.
_AMPLE_TIMES = 1024
_SPARE_VALUES = 2**15


@dataclass(frozen=True)
class TimedStage(Stage):
    """Its problem has no end, and no setting of the solver but the method.

    limits: those of `_OPTIONAL_LIMITS` that are set.
    """

    limits: tuple[str, ...] = ()

    @property
    def inputs(self) -> int:
        return super().inputs + len(("end", "steps", "rtol", *self.limits))

    def kernel(self) -> Callable[[jax.Array], dict[str, jax.Array]]:
        of_space = len(self.problem.space.inputs)

        def kernel(inputs: jax.Array) -> dict[str, jax.Array]:
            end, steps, *settings = inputs[of_space:]
            solver = self.problem.solver.model_copy(update=dict(zip(("rtol", *self.limits), settings, strict=True)))
            problem = replace(self.problem, time=replace(self.problem.time, end=end), solver=solver)
            return self._trajectory_kernel(problem, steps)(inputs[:of_space])

        return kernel


def timed(stage: Stage, stand_in: Problem) -> tuple[TimedStage, list[float]]:
    """The general stage for `stand_in`, and the values of its last inputs that make it solve as `stage` does."""
    from ..trajectory.tolerances import chosen_rtol

    problem = stage.problem
    limits = tuple(name for name in _OPTIONAL_LIMITS if getattr(problem.solver, name) is not None)
    values = [problem.time.end, stage.steps, chosen_rtol(problem)]
    values += [getattr(problem.solver, name) for name in limits]

    timeless = replace(
        stand_in,
        time=replace(problem.time, end=np.nan, saved=_with_later_times(problem)),
        interventions=Interventions(stand_in.interventions.changes, stand_in.interventions.pulses),
        solver=Solver(method=problem.solver.method),
    )
    return TimedStage(timeless, stage.name, stage.second, stage.slides, stage.tape, limits), values


def _with_later_times(problem: Problem) -> np.ndarray:
    """The saved times, continued beyond the end if they are evenly spaced. A solve saves only those that it reaches."""
    saved = problem.time.saved
    if len(saved) < 2:
        return saved

    values_a_time = problem.values_per_cell() // len(saved)
    ample = min(_AMPLE_TIMES, _SPARE_VALUES // max(values_a_time, 1))
    count = 1 << (max(len(saved), ample) - 1).bit_length()
    (every,) = numbers.rounded(np.diff(saved[:2]))
    continued = numbers.rounded(saved[0] + every * np.arange(count))
    if np.array_equal(continued[: len(saved)], saved):
        return continued
    return saved
