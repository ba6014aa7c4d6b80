"""The three stages that need no integration, each as a function of a cell's inputs."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from sweep.base.status import Regime, Status
from sweep.experiment.spec import Output, Problem
from sweep.model.equations import Values
from sweep.model.targets import Target

from ..cell import cell_values, magnitudes, nudge, sensitivities
from ..linear import as_root, jacobian
from . import endemic
from .balance import Balance
from .bifurcation import fold, fold_number, onset
from .compartments import Compartments
from .critical import critical_value
from .disease_free import disease_free
from .effective import effective_number
from .eigen import Complex, as_eigenvalue, eigenvalues, rightmost
from .next_generation import basic_number, generation

Results = dict[str, jax.Array]


def _observe(parts: Compartments, output: Output, y: jax.Array, p: Values) -> jax.Array:
    name = str(output.subject)
    return effective_number(parts, y, p) if name == "Rt" else parts.equations.observe(name, 0.0, y, p)


def _growth_rate(slopes: jax.Array) -> jax.Array:
    return as_eigenvalue(slopes, rightmost(eigenvalues(slopes))).re if slopes.size else jnp.asarray(-jnp.inf)


def _threshold(parts: Compartments, outputs: list[Output], p: Values) -> Results:
    number, status = basic_number(parts, p)
    rest = disease_free(parts, p)
    if not any(output.kind in ("R0", "critical") for output in outputs):
        status = jnp.where(rest.found, Status.ok, Status.no_disease_free_state)
    results = {"status": status}
    for output in outputs:
        if output.kind == "R0":
            value = number
        elif isinstance(output.subject, Target):
            value = critical_value(parts, p, output.subject)
        elif output.kind == "dfe":
            value = _observe(parts, output, rest.reported, p)
        else:
            first = generation(parts, rest.state, p)
            rates = _growth_rate(first.new - first.transitions), _growth_rate(rest.slopes)
            value = jnp.where(rates[1] > rates[0], rates[1], rates[0])
        results[output.name] = jnp.where(rest.found, value, jnp.nan)
    return results


def equilibria(balance: Balance, number: jax.Array, thorough: bool) -> tuple[endemic.Equilibria, jax.Array]:
    """The endemic equilibria, and whether the search failed: it broke off, or what it found cannot be all."""
    found = endemic.search(balance, thorough)
    broken, dies_out = found.failed.any(), jnp.asarray(False)
    if thorough:
        more, dies_out = endemic.settled(balance)
        known = (abs(found.states - more.states) <= 1e-6 * balance.sizes(more.states[0])).all(axis=1).any()
        more = more._replace(states=jnp.where(known, jnp.nan, more.states), stable=more.stable & ~known)
        found = jax.tree.map(lambda *rows: jnp.concatenate(rows), found, more)
        broken &= ~dies_out & ~found.stable.any()
    exists = jnp.isfinite(found.states).all(axis=1)
    # Above the threshold something must attract: a stable state, or a cycle around an unstable one.
    attracts = (exists & (found.stable | found.circled)).any()
    return found, broken | (~(number <= 1 + 1e-10) & ~attracts & ~dies_out & ~found.negative.any())


def regime(found: endemic.Equilibria, number: jax.Array) -> jax.Array:
    exists = jnp.isfinite(found.states).all(axis=1)
    # The same state may have been reached along two routes.
    same = (abs(found.states - found.states[:, None]) <= 1e-6 * abs(found.states)).all(axis=2)
    stable = (found.stable & ~(jnp.tril(same, -1) & found.stable).any(axis=1)).sum()
    cycles = (exists & found.circled).any()
    attractors = stable + (number < 1)
    return jnp.select(
        [attractors >= 2, stable == 1, cycles],
        [Regime.bistable, Regime.endemic, Regime.oscillating],
        Regime.disease_free,
    )


def _equilibrium(parts: Compartments, outputs: list[Output], p: Values, thorough: bool) -> Results:
    rest = disease_free(parts, p)
    number = basic_number(parts, lax.stop_gradient(p))[0]
    balance, frozen = Balance(parts, rest.state, p), Balance(parts, *lax.stop_gradient((rest.state, p)))
    found, failed = equilibria(frozen, number, thorough)
    best = endemic.highest(frozen, found.states)
    others = jnp.where((found.stable | (jnp.arange(len(found.stable)) == best))[:, None], jnp.nan, found.states)
    lowest = jnp.argmin(jnp.nan_to_num(frozen.prevalence(others), nan=jnp.inf))

    def differentiable(u: jax.Array) -> jax.Array:
        return as_root(lambda x: balance.residual(x, balance.infected & (u == 0)), u, frozen.sizes(u))

    def whole(u: jax.Array) -> jax.Array:
        """A counter has a value only if nothing ever flows into it."""
        inflow = jacobian(lambda x: parts.rates(balance.whole(x), p)[parts.counters], u)
        idle = (inflow == 0).all(axis=1) & (parts.rates(balance.whole(u), p)[parts.counters] == 0)
        return balance.whole(u).at[parts.counters].add(jnp.where(idle, 0.0, jnp.nan))

    u = differentiable(found.states[best])
    status = jnp.where(failed, Status.search_failed, Status.ok)
    if any(output.kind.startswith("endemic") for output in outputs):
        status = jnp.maximum(status, jnp.where(jnp.isnan(u[0]), Status.no_endemic_state, Status.ok))
    # The infection persists, but only in a state that the model's equations take below zero.
    unphysical = found.negative.any() & jnp.isnan(u[0]) & (number > 1)
    status = jnp.maximum(status, jnp.where(unphysical, Status.negative_state, Status.ok))
    status = jnp.where(rest.found, status, Status.no_disease_free_state)
    trusted = rest.found & ~failed & ~unphysical
    results = {"status": status}
    for output in outputs:
        if output.kind == "regime":
            results[output.name] = jnp.where(trusted, regime(found, number), Regime.unknown).astype(jnp.int8)
            continue
        state = differentiable(others[lowest]) if output.kind == "unstable_endemic" else u
        if output.subject:
            value = _observe(parts, output, whole(state), p)
        else:
            which = found.leading if output.kind == "endemic_growth_rate" else found.pair
            root = as_eigenvalue(balance.deflated_slopes(u), Complex(which.re[best], which.im[best]))
            value = root.re if output.kind == "endemic_growth_rate" else 2 * jnp.pi / root.im
        results[output.name] = jnp.where(trusted & jnp.isfinite(state[0]), value, jnp.nan)
    return results


def _bifurcation(parts: Compartments, outputs: list[Output], p: Values, target: Target) -> Results:
    start = onset(parts, p, target)
    results = {"bifurcation_a": start.a, "bifurcation_b": start.b}
    status = jnp.where(jnp.isfinite(start.critical), Status.ok, basic_number(parts, p)[1])
    if any(output.kind == "fold_R0" for output in outputs):
        value, lost = fold(parts, p, target, start)
        results["fold_R0"] = jnp.where(lost, jnp.nan, fold_number(parts, p, target, start, value))
        status = jnp.where(lost, Status.search_failed, status)
    return {"status": status} | {output.name: results[output.name] for output in outputs}


@functools.lru_cache(maxsize=8)
def steady_kernel(problem: Problem, stage: str, thorough: bool) -> Callable[[jax.Array], Results]:
    parts = Compartments(problem)
    outputs = [output for output in problem.outputs if output.stage == stage]
    differentiated = [output for output in outputs if output.name in problem.differentiated]
    plain = [output for output in outputs if output not in differentiated]

    def compute(outputs: list[Output], p: Values) -> Results:
        if stage == "threshold":
            return _threshold(parts, outputs, p)
        if stage == "equilibrium":
            return _equilibrium(parts, outputs, p, thorough)
        assert problem.bifurcation is not None
        return _bifurcation(parts, outputs, p, problem.bifurcation)

    def with_derivatives(values: Values) -> Results:
        def nudged(amounts: jax.Array) -> tuple[Results, Results]:
            p = values
            for k, target in enumerate(problem.directions):
                p = nudge(parts.equations, p, target, amounts[k])
            # The other outputs share the search, where it is long; elsewhere they are spared the differentiation.
            results = compute(differentiated if stage == "threshold" else outputs, p)
            return {output.name: results[output.name] for output in differentiated}, results

        # Forward mode: each direction then has its own test for kinks, and its own NaN.
        slopes, results = jax.jacfwd(nudged, has_aux=True)(jnp.zeros(len(problem.directions)))
        sizes = magnitudes(parts.equations, values, problem.directions)
        for name, slope in slopes.items():
            results |= sensitivities(name, results[name], slope, sizes)
        return results

    @jax.jit  # so that the audit reuses the trace
    def kernel(inputs: jax.Array) -> Results:
        values = cell_values(problem, inputs)
        results = with_derivatives(values) if differentiated else {"status": jnp.asarray(Status.ok)}
        if rest := [output for output in plain if output.name not in results]:
            more = compute(rest, values)
            results |= more | {"status": jnp.maximum(results["status"], more["status"])}
        return results | {"status": results["status"].astype(jnp.int8)}

    return kernel
