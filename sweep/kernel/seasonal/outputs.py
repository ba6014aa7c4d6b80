"""The outputs of the threshold stage where `[time] period` is set: R0 and `critical_P`."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.base.status import Status
from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output, Problem
from sweep.model.equations import Values
from sweep.model.normalise import span
from sweep.model.targets import Target

from ..cell import assign, cell_values, read
from ..linear import as_root
from ..steady.critical import nearest_root
from ..steady.outputs import Results, in_forward_mode
from .number import number
from .season import Season

# An R0 this near to 1 is taken for 1 in the search for a critical value. Nearer, the solver's steps would show.
_AS_GOOD_AS_ONE = 1e-8

# A value and its status.
_Result = tuple[jax.Array, jax.Array]

SEASONAL = ByKind[Callable[[Season, Values, Output], _Result]]("threshold", module=__name__)


def seasonal_number(problem: Problem, second_try: bool = False) -> Callable[[Values], _Result]:
    """The function from a cell's values to its seasonal R0, with derivatives, and the status.

    The first try gives `search_failed` for a stiff cell, which the second can solve.
    """
    return functools.partial(number, Season(problem, is_stiff=second_try))


def seasonal_kernel(problem: Problem, second_try: bool) -> Callable[[jax.Array], Results]:
    """The function from a cell's inputs to the stage's outputs, their sensitivities and the `status`."""
    compute = functools.partial(_outputs, Season(problem, is_stiff=second_try))
    outputs = problem.request.of_stage("threshold")
    differentiated = [output for output in outputs if output.name in problem.request.differentiated]
    plain = [output for output in outputs if output not in differentiated]

    @jax.jit  # so that a fallback to another backend reuses the trace
    def kernel(inputs: jax.Array) -> Results:
        values = cell_values(problem, inputs)
        results = compute(plain, values)
        status = results["status"]
        if differentiated:
            results |= in_forward_mode(problem, compute, differentiated, values)
        results["status"] = jnp.maximum(status, results["status"]).astype(jnp.int8)
        return results

    return kernel


def _outputs(season: Season, outputs: list[Output], p: Values) -> Results:
    """The value of each output by its name, and the `status`."""
    results = {}
    status = jnp.asarray(Status.ok)
    for output in outputs:
        results[output.name], own_status = SEASONAL[output.kind](season, p, output)
        status = jnp.maximum(status, own_status)
    return results | {"status": status}


@SEASONAL.register("R0")
def _R0(season: Season, p: Values, output: Output) -> _Result:
    return number(season, p)


def _where_to_search(season: Season, target: Target) -> tuple[tuple[float, float], float]:
    """The bounds of a parameter that may be one of the experiment's own, and a typical size."""
    declared = season.problem.space.targets.parameters[target.name]
    low, high = span(declared.bounds)
    if low == -np.inf and (declared.value >= 0).all():
        low = 0.0
    if any(pulse.fraction == target for pulse in season.interventions.pulses):
        high = min(high, 1.0)
    return (low, high), abs(float(declared.value[target.index or ()])) or 1.0


@SEASONAL.register("critical")
def _critical(season: Season, p: Values, output: Output) -> _Result:
    """As without seasons, but the parameter may also be one of a change or a pulse."""
    target = output.subject
    assert isinstance(target, Target)
    frozen = lax.stop_gradient(p)
    _, status = number(season, frozen)

    def number_at(x: jax.Array) -> _Result:
        value, status = number(season, assign(frozen, target, x))
        if season.is_stiff:  # nothing is left to try, so the search passes over this value
            status = jnp.asarray(Status.ok)
        return jnp.where(abs(value - 1) < _AS_GOOD_AS_ONE, 1.0, value), status

    root = nearest_root(number_at, read(frozen, target), *_where_to_search(season, target))

    def residual(x: jax.Array) -> jax.Array:
        value, _ = number(season, assign(p, target, x[0]))
        return value[None] - 1

    value = as_root(residual, root.value[None], jnp.ones(1))[0]
    return value, jnp.where(root.gave_up, Status.search_failed, status)
