"""The outputs of the threshold stage where `[time] period` is set: R0 and `critical_P`.

The code for R0 is long, and each place that calls it is compiled anew. So all critical values share one search, and all
outputs one derivative, in loops over the outputs.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.base.status import Status
from sweep.experiment.problem import Output, Problem
from sweep.model.equations import Values
from sweep.model.targets import Target

from ..cell import cell_values, sensitivities
from ..steady.along import Along
from ..steady.critical import Root, nearest_root, where_goal_is_one
from ..steady.directions import Directions
from ..steady.edges import is_finite_slope
from .number import number
from .season import Season

# A search along a parameter has found the R0 that it wants once it is this near. Nearer, the solver's steps would show.
AS_GOOD_AS_EQUAL = 1e-8

# By the name of an output, and "status".
Results = dict[str, jax.Array]
# From a cell's values and that of one parameter, to the values at which R0 is taken.
_Way = Callable[[Values, jax.Array], Values]


def seasonal_number(problem: Problem, second_try: bool = False) -> Callable[[Values], tuple[jax.Array, jax.Array]]:
    """The function from a cell's values to its seasonal R0, with derivatives, and the status.

    The first try gives `search_failed` for a stiff cell, which the second can solve.
    """
    return functools.partial(number, Season(problem, is_stiff=second_try))


def seasonal_kernel(problem: Problem, second_try: bool) -> Callable[[jax.Array], Results]:
    """The function from a cell's inputs to the stage's outputs, their sensitivities and the `status`."""
    season = Season(problem, is_stiff=second_try)
    outputs = problem.request.of_stage("threshold")
    criticals = [output for output in outputs if output.kind.name == "critical"]
    differentiated = [output for output in outputs if output.name in problem.request.differentiated]
    directions = Directions(problem)

    @jax.jit  # so that a fallback to another backend reuses the trace
    def kernel(inputs: jax.Array) -> Results:
        values = cell_values(problem, inputs)
        results, gave_up = _critical_values(season, criticals, values)

        through_goal = [output for output in differentiated if _moves_goal(season, output)]
        others = [output for output in differentiated if output not in through_goal]
        slopes = {output.name: _slopes_through_goal(season, directions, output, values) for output in through_goal}
        own = None
        for output, found in zip(others, _differentiated(season, directions, others, values, results), strict=True):
            value, status, slopes[output.name] = found
            if output in criticals:
                gave_up |= jnp.isfinite(results[output.name]) & (status == Status.search_failed)
            else:
                own = value, status

        # As without seasons, the status is that of the cell's own R0, even if only critical values are asked for.
        value, status = own or number(season, values)
        results |= {output.name: value for output in outputs if output not in criticals}
        for name, slope in slopes.items():
            derivative = jnp.where(is_finite_slope(slope), slope, jnp.nan)
            results |= sensitivities(name, results[name], derivative, directions.magnitudes(values))
        results["status"] = jnp.where(gave_up, Status.search_failed, status).astype(jnp.int8)
        return results

    return kernel


def _along(season: Season, output: Output) -> Along:
    assert isinstance(output.subject, Target)
    return Along(season.parts, output.subject)


def _moves_goal(season: Season, output: Output) -> bool:
    """Whether it is the critical value of a parameter that sets the R0 which [derived] asks for."""
    return isinstance(output.subject, Target) and season.parts.derivation.moves_goal(output.subject)


def _chosen(options: Sequence[Values], choice: jax.Array) -> Values:
    """The option with that number. A value that all share stays as it is, and so may remain a constant."""
    chosen = dict(options[0])
    for position, option in enumerate(options):
        for name, value in option.items():
            if value is not options[0][name]:
                chosen[name] = jnp.where(choice == position, value, chosen[name])
    return chosen


def _critical_values(season: Season, outputs: list[Output], p: Values) -> tuple[Results, jax.Array]:
    """By name and without derivatives, and whether any is left to the second try.

    If the parameter sets the R0 that [derived] asks for, this is where that goal is 1, provided that the solved value
    can meet it there.
    """
    if not outputs:
        return {}, jnp.asarray(False)

    at_goal = {}
    searches = []
    for output in outputs:
        assert isinstance(output.subject, Target)
        solved = season.parts.derivation.solved
        if solved is not None and _moves_goal(season, output):
            at_goal[output.name] = where_goal_is_one(season.parts, p, output.subject)
            searches.append((solved, _along(season, output).at(p, at_goal[output.name])))
        else:
            searches.append((output.subject, p))
    roots = _roots(season, searches)

    results = {}
    gave_up = jnp.asarray(False)
    for position, output in enumerate(outputs):
        root = roots.value[position]
        value = at_goal.get(output.name, root)
        results[output.name] = jnp.where(jnp.isfinite(root), value, jnp.nan)
        gave_up |= roots.gave_up[position] & (output.name not in at_goal or jnp.isfinite(value))
    return results, gave_up


def _roots(season: Season, searches: list[tuple[Target, Values]]) -> Root:
    """(search,): for each target and the values that it starts from, where R0 = 1."""
    ways = [(Along(season.parts, target), p) for target, p in searches]

    def search(choice: jax.Array, here: jax.Array, bounds: jax.Array, size: jax.Array) -> Root:
        def number_at(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, status = number(season, _chosen([along.at(p, x) for along, p in ways], choice))
            if season.is_stiff:  # nothing is left to try, so the search passes over a value without an R0
                status = jnp.asarray(Status.ok)
            return jnp.where(abs(value - 1) < AS_GOOD_AS_EQUAL, 1.0, value), status

        return nearest_root(number_at, here, bounds, size)

    heres = jnp.stack([along.here(p) for along, p in ways])
    bounds = jnp.stack([_range(season, target, p) for target, p in searches])
    sizes = jnp.stack([along.size(p) for along, p in ways])
    roots = lax.map(lambda each: search(*each), (np.arange(len(ways)), heres, bounds, sizes))
    is_allowed = jnp.stack([along.allows(p, root) for (along, p), root in zip(ways, roots.value, strict=True)])
    return roots._replace(value=jnp.where(is_allowed, roots.value, jnp.nan))


def _range(season: Season, target: Target, p: Values) -> jax.Array:
    """The lowest and the highest value that a search may try. A parameter may be the fraction of a pulse."""
    bounds = Along(season.parts, target).range(p)
    for pulse in season.interventions.pulses:
        if pulse.is_fraction and isinstance(pulse.size, Target) and pulse.size == target:
            return bounds.clip(0, 1)
    return bounds


def _differentiated(
    season: Season, directions: Directions, outputs: list[Output], p: Values, roots: Results
) -> list[tuple[jax.Array, jax.Array, jax.Array]]:
    """For each output: R0 and its status where that is taken, and the output's derivatives, (direction,).

    A critical value x has dx = -(∂R0/∂p) dp / (∂R0/∂x). So there is one more direction, which is that of x.
    """
    if not outputs:
        return []
    is_critical = [output.name in roots for output in outputs]
    ways: list[_Way] = [_along(season, each).at if each.name in roots else _staying for each in outputs]
    points = jnp.stack([roots.get(output.name, jnp.zeros(())) for output in outputs])

    def with_slopes(choice: jax.Array, x: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        def nudged(amounts: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
            values = directions.nudged(p, amounts[: directions.count])
            found = number(season, _chosen([way(values, x + amounts[-1]) for way in ways], choice))
            return found[0], found

        return jax.jacfwd(nudged, has_aux=True)(jnp.zeros(directions.count + any(is_critical)))

    slopes, (numbers, statuses) = lax.map(lambda each: with_slopes(*each), (np.arange(len(outputs)), points))
    found = []
    for position, slope in enumerate(slopes):
        derivative = slope[: directions.count]
        if is_critical[position]:
            derivative = -derivative / slope[-1]
        found.append((numbers[position], statuses[position], derivative))
    return found


def _staying(p: Values, x: jax.Array) -> Values:
    return p


def _slopes_through_goal(season: Season, directions: Directions, output: Output, p: Values) -> jax.Array:
    def nudged(amounts: jax.Array) -> jax.Array:
        assert isinstance(output.subject, Target)
        return where_goal_is_one(season.parts, directions.nudged(p, amounts), output.subject)

    return jax.jacfwd(nudged)(jnp.zeros(directions.count))
