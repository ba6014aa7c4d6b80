"""The kernels of the three stages that need no integration: from a cell's inputs to its outputs and derivatives.

Each stage computes its outputs from a cell's parameters, in a module of its own. This one adds what they share, which
is the differentiation. So a function for a new kind of output has derivatives and indices without further code.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from sweep.base.status import Status
from sweep.experiment.problem import Output, Problem
from sweep.model.equations import Values

from ..cell import cell_values, sensitivities
from .bifurcation_outputs import bifurcation_outputs
from .compartments import Compartments
from .directions import Directions
from .edges import is_finite_slope
from .equilibrium_outputs import equilibrium_outputs, survey_for
from .sharing import shared_compartments
from .sparse_generation import number_with_gradient
from .threshold_outputs import threshold_outputs

STEADY_STAGES = ("threshold", "equilibrium", "bifurcation")
# The outputs of these stages share one long search, so all are computed in the pass that is differentiated. In any
# other stage, those that need no derivatives are spared that, in a pass of their own.
_WITH_SHARED_SEARCH = ("equilibrium", "bifurcation")
_KERNELS_KEPT = 8  # with their traces: enough for both tries of every stage of a problem

# By the name of an output, and "status".
Results = dict[str, jax.Array]
_Compute = Callable[[list[Output], Values], Results]


def _compartments(problem: Problem, stage: str, second_try: bool) -> Compartments:
    """The model for this try. It is sparse only where that can be expected to settle most cells."""
    if second_try or stage == "bifurcation":
        return shared_compartments(problem)
    parts = shared_compartments(problem, may_be_sparse=True)
    if stage == "equilibrium" and parts.is_sparse and parts.may_persist_by_shares:
        is_one_population = parts.free_layout.anchors.size + sum(map(len, parts.free_layout.pools)) == 1
        if is_one_population:  # then only its shares settle, and their equations are dense
            return shared_compartments(problem)
    return parts


def _computation(problem: Problem, parts: Compartments, stage: str, second_try: bool, values: Values) -> _Compute:
    """The function that computes any of the stage's outputs from a cell's `values`, or from those nudged by 0."""
    if stage == "threshold":
        return functools.partial(threshold_outputs, parts)
    if stage == "equilibrium":
        # The search has no derivatives. Inside `jacfwd`, JAX would still trace each of its loops a second time.
        long_run = survey_for(parts, problem.request.of_stage(stage), values, second_try)
        return functools.partial(equilibrium_outputs, parts, long_run=long_run)
    target = problem.request.bifurcation
    assert target is not None
    return functools.partial(bifurcation_outputs, parts, target=target, second_try=second_try)


def _with_sensitivities(directions: Directions, values: Values, results: Results, slopes: Results) -> Results:
    """`results`, with the derivatives and indices of the outputs that have `slopes`."""
    sizes = directions.magnitudes(values)
    for name, slope in slopes.items():
        derivative = jnp.where(is_finite_slope(slope), slope, jnp.nan)
        results = results | sensitivities(name, results[name], derivative, sizes)
    return results


def _in_forward_mode(problem: Problem, compute: _Compute, outputs: list[Output], values: Values) -> Results:
    """The results for `outputs`, with the derivatives and indices of those among them that the problem asks for.

    In forward mode, each direction has its own test for kinks, and its own NaN.
    """
    directions = Directions(problem)
    names = [output.name for output in outputs if output.name in problem.request.differentiated]

    def nudged(amounts: jax.Array) -> tuple[Results, Results]:
        results = compute(outputs, directions.nudged(values, amounts))
        differentiated = {name: results[name] for name in names}
        return differentiated, results

    slopes, results = jax.jacfwd(nudged, has_aux=True)(jnp.zeros(directions.count))
    return _with_sensitivities(directions, values, results, slopes)


def _in_reverse_mode(problem: Problem, parts: Compartments, name: str, values: Values) -> Results:
    """R0 under this name, with its derivatives and indices, at a cost that hardly depends on their number."""
    directions = Directions(problem)
    nudged = functools.partial(directions.nudged, values)
    number, gradient, status = number_with_gradient(parts, nudged, directions.count)
    return _with_sensitivities(directions, values, {name: number, "status": status}, {name: gradient})


def _passes(problem: Problem, parts: Compartments, stage: str, compute: _Compute) -> list[Callable[[Values], Results]]:
    """Functions of a cell's values, which between them give all of the stage's results."""
    outputs = problem.request.of_stage(stage)
    differentiated = [output for output in outputs if output.name in problem.request.differentiated]
    if differentiated and stage in _WITH_SHARED_SEARCH:
        differentiated = outputs
    plain = [output for output in outputs if output not in differentiated]

    passes: list[Callable[[Values], Results]] = []
    only_R0 = [output.kind.name for output in differentiated] == ["R0"]
    if only_R0 and parts.is_sparse and not parts.structure.has_open_loops:
        passes.append(functools.partial(_in_reverse_mode, problem, parts, differentiated[0].name))
    elif differentiated:
        passes.append(functools.partial(_in_forward_mode, problem, compute, differentiated))
    if plain:
        passes.append(functools.partial(compute, plain))
    return passes


@functools.lru_cache(maxsize=_KERNELS_KEPT)
def steady_kernel(problem: Problem, stage: str, second_try: bool) -> Callable[[jax.Array], Results]:
    """The function from a cell's inputs to the stage's outputs, their sensitivities and the `status`."""
    if stage not in STEADY_STAGES:
        raise LookupError(f'"{stage}" is no steady stage.')
    parts = _compartments(problem, stage, second_try)

    @jax.jit  # so that a fallback to another backend reuses the trace
    def kernel(inputs: jax.Array) -> Results:
        values = cell_values(problem, inputs)
        compute = _computation(problem, parts, stage, second_try, values)
        results: Results = {}
        status = jnp.asarray(Status.ok)
        for one_pass in _passes(problem, parts, stage, compute):
            results |= one_pass(values)
            status = jnp.maximum(status, results["status"])  # the graver trouble has the higher number
        results["status"] = status.astype(jnp.int8)
        return results

    return kernel
