"""The relative tolerance of a solve: as loose as the promised accuracy of the requested outputs allows.

Each kind of output brings its own default, in the table of `sweep.experiment.kinds`. This module takes the tightest,
and tightens it further for long runs, for delicate models and for methods other than Tsit5. `floors` and `error_norm`
say how it is applied to each state.

The constants are empirical. After changing any of them, run `scripts/benchmark accuracy`.
"""

from sweep.experiment.problem import Problem
from sweep.model.recording import on_host

from .blueprint import Blueprint
from .generations import generations
from .needs import Needs

# An error in one wave moves the next, so errors grow with about the square of a long run's length.
_FEW_GENERATIONS = 150.0  # about four years of influenza; a run up to this length needs no more care
_MOST_LONG_RUN_CARE = 100.0

_RTOL_IF_ERRORS_ARE_MAGNIFIED = 1e-7
# Their dense output is coarser than Tsit5's, or their steps are longer.
_CARE_FOR_OTHER_METHODS = 30


def chosen_rtol(problem: Problem) -> float:
    """[solver] rtol, or else its default. Nothing that this needs is slow to import."""
    if problem.solver.rtol is not None:
        return problem.solver.rtol
    with on_host():
        blueprint = Blueprint(problem)
        return default_rtol(blueprint, Needs(blueprint))


def solver_rtol(blueprint: Blueprint, needs: Needs, method: str) -> float:
    """The tolerance that steps are held to, from [solver] rtol or else from the default."""
    rtol = blueprint.problem.solver.rtol
    if rtol is None:
        rtol = default_rtol(blueprint, needs)
    if method != "tsit5":
        rtol /= _CARE_FOR_OTHER_METHODS
    return rtol


def default_rtol(blueprint: Blueprint, needs: Needs) -> float:
    """The tolerance at which Tsit5 keeps the promises of all the outputs."""
    long_run_care = _long_run_care(generations(blueprint.problem))

    limits = []
    for output in blueprint.outputs:
        accuracy = output.kind.accuracy
        if accuracy.rtol is None or accuracy.rtol_if_differentiated is None:
            raise ValueError(f'The kind "{output.kind.name}" is integrated, so its accuracy must give both tolerances.')
        limits.append(accuracy.rtol / long_run_care)
        if blueprint.is_differentiated(output):
            limits.append(accuracy.rtol_if_differentiated)

    if needs.magnifies_errors:
        limits.append(_RTOL_IF_ERRORS_ARE_MAGNIFIED)
    return min(limits)


def _long_run_care(generations_spanned: float) -> float:
    """How many times tighter a run of this length must be."""
    relative_length = max(generations_spanned / _FEW_GENERATIONS, 1.0)
    return min(relative_length**2, _MOST_LONG_RUN_CARE)
