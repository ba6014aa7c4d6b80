"""The part of a problem that one stage reads. R0 is then not compiled again for another end time or another peak."""

from dataclasses import replace
from typing import Any

from sweep.experiment.problem import Interventions, Problem, Request, Span
from sweep.experiment.sections.solver import Solver


def read_by(stage: str, problem: Problem) -> Problem:
    """The problem without the outputs of the other stages, and without what only those need."""
    whole = problem.request
    outputs = whole.of_stage(stage)
    differentiated = [output.name for output in outputs if output.name in whole.differentiated]
    request = Request(outputs, differentiated, whole.directions if differentiated else [])

    if stage == "derived":
        # It finds the slopes that the other stages differentiate with.
        part = Problem(problem.space, replace(request, directions=whole.directions))
        if problem.period is not None and problem.space.derived.calibration is not None:
            part = replace(problem, request=part.request, **_of_one_period(problem))
    elif stage == "trajectory":
        part = replace(problem, request=replace(request, levels=whole.levels))
    elif stage == "bifurcation":
        part = Problem(problem.space, replace(request, bifurcation=whole.bifurcation))
    elif stage == "threshold" and problem.period is not None:
        part = replace(problem, request=request, **_of_one_period(problem))
    else:
        part = Problem(problem.space, request)

    # The conventions for R0 depend on what varies, and all stages must follow the same ones.
    moved_elsewhere = (problem.varying - part.varying) & problem.model.parameters.keys()
    return replace(part, space=replace(part.space, moved_elsewhere=tuple(sorted(moved_elsewhere)), written=None))


def _of_one_period(problem: Problem) -> dict[str, Any]:
    """What the seasonal R0 reads of the time, the interventions and the solver's settings."""
    return {
        "time": Span(problem.time.start, problem.time.start),
        "interventions": Interventions(problem.interventions.changes, problem.interventions.pulses),
        "solver": Solver(max_steps=problem.solver.max_steps, max_step=problem.solver.max_step),
    }
