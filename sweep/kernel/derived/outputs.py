"""The kernel of the derived stage: a cell's derived values, whether they can be used, and their derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from sweep.base.status import Status
from sweep.experiment.arithmetic import Expression
from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output, Problem
from sweep.model.equations import Equations, Values
from sweep.model.targets import Target

from ..cell import are_within, derive, given_values, read, sensitivities, slope_name, value_of
from ..operations import STRICT
from ..steady.directions import Directions
from .calibration import Calibrator
from .handover import IS_SMOOTH, SLOPES, STAGE, moving_solved

Results = dict[str, jax.Array]

DERIVED = ByKind[Callable[[Equations, Values, Output], jax.Array]]("derived", module=__name__)


@DERIVED.register("derived")
def _derived(equations: Equations, values: Values, output: Output) -> jax.Array:
    assert isinstance(output.subject, Target)
    return value_of(equations, values, Expression((output.subject,)))


def derived_kernel(problem: Problem, second_try: bool) -> Callable[[jax.Array], Results]:
    """The function from a cell's inputs to the stage's outputs, what is handed over, and the `status`."""
    equations = problem.model.equations
    derivation = problem.space.derived
    calibrator = None if derivation.calibration is None else Calibrator(problem, second_try)

    @jax.jit  # so that a fallback to another backend reuses the trace
    def kernel(inputs: jax.Array) -> Results:
        values = derive(equations, derivation, given_values(problem, inputs))
        is_usable = jnp.asarray(True)
        gave_up = jnp.asarray(False)
        if calibrator is not None:
            root = calibrator.solve(values)
            values = calibrator.along.at(values, root.value)
            is_usable = jnp.isfinite(root.value)
            gave_up = root.gave_up
        is_usable &= are_within(equations, values, derivation.bounds + derivation.uses)

        results = {}
        for output in problem.request.of_stage(STAGE):
            results[output.name] = DERIVED[output.kind](equations, values, output)
        if problem.request.directions:
            derivatives, slopes_gave_up = _derivatives(problem, calibrator, values, results)
            results |= derivatives
            gave_up |= is_usable & slopes_gave_up
        status = jnp.where(is_usable, Status.ok, Status.no_derived_value)
        results["status"] = jnp.where(gave_up, Status.search_failed, status).astype(jnp.int8)
        return results

    return kernel


def _derivatives(
    problem: Problem, calibrator: Calibrator | None, values: Values, outputs: Results
) -> tuple[Results, jax.Array]:
    """The slopes that are handed over, the directions that have any, and the sensitivities of the stage's outputs.

    The second result says whether they are left to the second try.
    """
    directions = Directions(problem)
    results = {}
    is_smooth = jnp.ones(directions.count, bool)
    gave_up = jnp.asarray(False)

    moving = moving_solved(problem)
    if calibrator is not None and moving:
        is_moving = np.array([target in moving for target in problem.request.directions])
        slopes, gave_up = calibrator.slopes(values)
        is_smooth = jnp.isfinite(slopes) | ~is_moving
        results[SLOPES] = jnp.where(is_smooth, slopes, 0.0)[np.flatnonzero(is_moving)]
        values = values | {slope_name(target): results[SLOPES][k] for k, target in enumerate(moving)}

    of_formulas, of_outputs = _strict_slopes(problem, directions, values)
    for slopes in of_formulas:
        is_smooth &= jnp.isfinite(slopes).reshape(-1, directions.count).all(axis=0)
    results[IS_SMOOTH] = 1.0 * is_smooth

    sizes = directions.magnitudes(values)
    for name, slopes in of_outputs.items():
        results |= sensitivities(name, outputs[name], jnp.where(is_smooth, slopes, jnp.nan), sizes)
    return results, gave_up


def _strict_slopes(problem: Problem, directions: Directions, values: Values) -> tuple[list[jax.Array], Results]:
    """Those of every formula and of the goal, and by name those of the differentiated outputs: (..., direction)."""
    derivation = problem.space.derived
    equations = problem.model.equations
    request = problem.request
    differentiated = [output for output in request.of_stage(STAGE) if output.name in request.differentiated]

    def everything(amounts: jax.Array) -> tuple[list[jax.Array], Results]:
        nudged = directions.nudged(values, amounts, STRICT)
        formulas = [read(nudged, formula.target) for formula in derivation.formulas]
        if derivation.calibration is not None:
            formulas.append(value_of(equations, nudged, derivation.calibration.goal, STRICT))
        return formulas, {output.name: DERIVED[output.kind](equations, nudged, output) for output in differentiated}

    return jax.jacfwd(everything)(jnp.zeros(directions.count))
