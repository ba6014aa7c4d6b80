"""Whether a model's equations allow what an experiment asks of them. This is checked once, before compiling.

A model that depends on the time has no equilibria, and one that jumps may have no derivatives. Both show in a `Survey`
of its traced equations. What cannot be computed is an error, and what may mislead is a note.
"""

import jax
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

from sweep.base.errors import InputError
from sweep.base.names import listing
from sweep.experiment.kinds import SEASONAL_KINDS
from sweep.experiment.problem import Output, Problem
from sweep.model.dependence import STATE, Survey
from sweep.model.user_errors import line_of

from .steady.conventions import steady_outputs
from .trajectory.own_switches import Switched


def check(problem: Problem) -> list[str]:
    """Notes on what may mislead. Raises InputError for what cannot be computed."""
    steady = steady_outputs(problem)
    integrated = problem.request.of_stage("trajectory")
    notes = []
    with jax.enable_x64(True):
        if steady and problem.period is not None:
            from .seasonal import suitability as seasonal

            notes += seasonal.check(problem, steady)
        elif steady:
            _refuse_dependence_on_time(problem, steady)
        if integrated:
            survey = _survey_for(problem, integrated, with_boundaries=True)
            _refuse_changed_switch_times(problem, survey)
            notes += _check_jumps_in_time(problem, survey)
            notes += _check_jumps_with_state(problem, survey)
    if steady and problem.model.events:
        notes.append(
            f"R0 and the equilibria ignore the model's events ({listing(problem.model.events)}), and so use the values"
            " that the parameters start with."
        )
    if any(_has_single_precision(recording.jaxpr.jaxpr) for recording in problem.model.equations.recordings):
        notes.append(
            "The model holds float32 numbers, good to 7 digits only. jnp.array makes those unless JAX is in "
            "64-bit mode: make constant arrays with numpy.array instead."
        )
    return notes


def depends_on_time(survey: Survey) -> bool:
    """Whether any result varies with the time, or the time is compared with anything."""
    varies = any(result.degree for result in survey.results)
    has_switch = any(shape is not None for shape in survey.comparisons)
    return varies or has_switch


def _survey_for(problem: Problem, outputs: list[Output], with_boundaries: bool = False) -> Survey:
    """The survey of the rates, and of those observables that these outputs use."""
    model = problem.model
    subjects = []
    for output in outputs:
        if output.subject in model.observables or output.subject == "incidence":
            subjects.append(str(output.subject))
    return Switched(model.equations, subjects, with_boundaries).survey


def _refuse_dependence_on_time(problem: Problem, steady: list[Output]) -> None:
    if depends_on_time(_survey_for(problem, steady)):
        where = line_of(problem.model.field)
        without_seasons = [output for output in steady if output.kind.name not in SEASONAL_KINDS]
        remedy = "Remove that output, or write the variation as [[changes]]."
        if not without_seasons:
            remedy = "If it repeats, set [time] period = 365 or the like for the seasonal R0. If not, write the"
            remedy += " variation as [[changes]]."
        if problem.model._system is not None:
            remedy += " `sweep import` writes the model as Python, in which you can hold that variation still."
        refused = (without_seasons or steady)[0]
        what = f'the R0 that sets "{refused.name}"' if refused.stage == "derived" else f'"{refused.name}"'
        raise InputError(
            f"{where} {what} is not defined for this model, because it depends on the"
            f" time t explicitly and so has no fixed equilibria. {remedy}"
        )


def _refuse_changed_switch_times(problem: Problem, survey: Survey) -> None:
    """The times of the model's own switches are worked out before the solve, so they must not change during it."""
    for change in problem.interventions.changes:
        name = change.target.name
        if name in survey.switch_names:
            raise InputError(
                f'[[changes]] cannot change "{name}", because the model compares the time with it. Sweep it instead.'
            )


def _differentiates_trajectory(problem: Problem) -> bool:
    request = problem.request
    return any(output.name in request.differentiated for output in request.of_stage("trajectory"))


def _check_jumps_in_time(problem: Problem, survey: Survey) -> list[str]:
    """A note on jumps whose times the solver has to search for. Raises if a derivative would have to move one."""
    jumps = [jump for jump in survey.jumps if jump.degree and STATE not in jump.names]
    if not jumps:
        return []

    if _differentiates_trajectory(problem):
        directions = {target.name for target in problem.request.directions}
        for target in problem.request.directions:
            directions |= {moved.name for moved in problem.space.derived.moved_by(target, problem.model)}
        directions.update(problem.model.equations.set_parameters)  # an event may hand any direction on to these
        moving_a_jump: set[str] = set()
        for jump in jumps:
            moving_a_jump |= directions & jump.names
        if moving_a_jump:
            where = line_of(problem.model.field)
            names = listing(sorted(moving_a_jump))
            raise InputError(
                f"{where} the model jumps at times that depend on {names} in a way that cannot be "
                "differentiated. Leave that out of [sensitivity] to, or write the jumps as [[changes]] or as t < p.day."
            )

    if problem.solver.max_step is not None:
        return []
    return [
        "The model jumps at times that cannot be worked out in advance, so the solver searches for them. An "
        "event that is shorter than a thousandth of the time span may be missed, unless it is written with "
        "%, floor, sin or cos: set [solver] max_step, or use [[changes]]."
    ]


def _check_jumps_with_state(problem: Problem, survey: Survey) -> list[str]:
    """A note on what becomes of the derivatives, if the model branches on its state."""
    if not _differentiates_trajectory(problem):
        return []
    if any(STATE in jump.names for jump in survey.hidden_jumps):
        return [
            "The model branches on its state inside a loop, where the solver cannot watch it. If a rate jumps there, "
            "the derivatives of trajectories leave out how the moment of the jump moves, and are wrong."
        ]
    if any(STATE in jump.names for jump in survey.jumps):
        return [
            "The model rounds its state, or looks it up in a table. In cells where a rate jumps there, the derivatives "
            "of trajectories are NaN and the status is undefined_output. A comparison, such as y.I > p.cap, has them."
        ]
    return []


def _has_single_precision(jaxpr: Jaxpr) -> bool:
    """Whether any operation, at any depth, takes a float32."""
    for eqn in jaxpr.eqns:
        for operand in eqn.invars:
            if getattr(operand.aval, "dtype", None) == np.float32:
                return True
        for inner in jaxprs_in_params(eqn.params):
            if _has_single_precision(inner):
                return True
    return False
