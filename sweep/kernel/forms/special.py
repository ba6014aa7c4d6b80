"""The part of a problem that one stage reads. R0 is then not compiled again for another end time or another peak."""

from dataclasses import replace

from sweep.experiment.problem import Problem, Request


def read_by(stage: str, problem: Problem) -> Problem:
    """The problem without the outputs of the other stages, and without what only those need."""
    whole = problem.request
    outputs = whole.of_stage(stage)
    differentiated = [output.name for output in outputs if output.name in whole.differentiated]
    request = Request(outputs, differentiated, whole.directions if differentiated else [])

    if stage == "derived":
        # It finds the slopes that the other stages differentiate with.
        part = Problem(problem.space, replace(request, directions=whole.directions))
    elif stage == "trajectory":
        part = replace(problem, request=replace(request, levels=whole.levels))
    elif stage == "bifurcation":
        part = Problem(problem.space, replace(request, bifurcation=whole.bifurcation))
    else:
        part = Problem(problem.space, request)

    # The conventions for R0 depend on what varies, and all stages must follow the same ones.
    moved_elsewhere = (problem.varying - part.varying) & problem.model.parameters.keys()
    return replace(part, space=replace(part.space, moved_elsewhere=tuple(sorted(moved_elsewhere))))
