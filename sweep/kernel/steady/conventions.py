"""Notes for the user, where R0 and the equilibria of a model rest on a convention.

Two sorts of model have no disease-free equilibrium in the strict sense: those with imported infections, and those
whose population grows or shrinks for ever. They get results all the same, and the run says how.
"""

from sweep.base.names import listing
from sweep.experiment.problem import Output, Problem

from .compartments import Compartments


def steady_outputs(problem: Problem) -> list[Output]:
    """The outputs that rest on this package: those of its three stages, Rt, and a value set by R0."""
    found = []
    for output in problem.request.outputs:
        is_formula = output.stage == "derived" and output.subject != problem.space.derived.solved
        if output.is_of_Rt or (output.stage != "trajectory" and not is_formula):
            found.append(output)
    return found


def notes(problem: Problem) -> list[str]:
    """A paragraph for each convention that the problem's outputs rest on."""
    outputs = steady_outputs(problem)
    if not outputs:
        return []
    parts = Compartments(problem)
    if problem.period is not None:
        from ..seasonal.timed import TimedCompartments  # which sees the imports of every season

        parts = TimedCompartments(problem)
    return _on_imports(parts, outputs) + _on_shares(parts, outputs)


def _on_imports(parts: Compartments, outputs: list[Output]) -> list[str]:
    affected = [output.name for output in outputs if output.stage != "equilibrium" or output.is_of_Rt]
    if not (parts.has_imports and affected):
        return []
    how = "with those left out"
    if parts.import_parameters:
        how = f"with {listing(parts.import_parameters)} set to 0"
    return [
        f"The model has imported infections, and so no disease-free state. It is taken {how} for"
        f" {listing(affected)}. Trajectories and endemic states include the imports."
    ]


def _on_shares(parts: Compartments, outputs: list[Output]) -> list[str]:
    asks_for_equilibria = any(output.stage in ("equilibrium", "bifurcation") for output in outputs)
    applies = parts.may_settle_by_shares or (asks_for_equilibria and parts.may_persist_by_shares)
    if not applies:
        return []
    return [
        "The population can grow or shrink for ever. Where it does, R0 is taken at the shares that it settles to,"
        " and is above 1 if the number of cases grows. The regime is that of the shares, and a head count has no"
        " endemic value: ask for a share, through an observable such as I / N."
    ]
