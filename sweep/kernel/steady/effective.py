"""Rt: the next-generation number of the present state.

The plain Jacobian would also count how one more case enlarges N or shrinks N - I, and then Rt = 1 would not be
where the epidemic turns. So every factor that does not vanish with the infection is held at its present value:
beta S I / N gives beta S / N, and beta (N - I) I gives beta (N - I).

To find those factors, the traced flows are run twice: at the present state, and with the infected states emptied. An
operand of a product that is zero in the second run vanishes with the infection. A third run holds all other operands,
and is differentiated to give F and V.
"""

import functools

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, JaxprEqn

from sweep.model.equations import Values
from sweep.model.naming import is_effective_number
from sweep.model.rewriting import apply, evaluate, rewritten

from .compartments import Compartments
from .edges import just_inside, with_finite_slopes
from .next_generation import flows, from_slopes, slopes_of
from .perron import spectral_radius

_LINEAR = 1e-9  # relative: F x differs from the true incidence by less only through round-off


def _divides(eqn: JaxprEqn) -> bool:
    """Whether the operation divides by its last operand, as a / b and b**-2 do."""
    name = eqn.primitive.name
    if name == "integer_pow":
        return eqn.params["y"] < 0
    return name == "div"


def _is_product(eqn: JaxprEqn) -> bool:
    return eqn.primitive.name in ("mul", "dot_general") or _divides(eqn)


def _operands_of_products(traced: ClosedJaxpr, y: jax.Array, p: Values) -> list[list[jax.Array]]:
    """The operands of each product at this state, in the order in which `evaluate` meets them."""
    found = []

    def record(eqn: JaxprEqn, operands: list[jax.Array]) -> None:
        if _is_product(eqn):
            found.append(operands)

    evaluate(traced, (y, p), record)
    return found


def _plain_flows(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    """The same as `flows`, but without `one_sided`, whose rule of differentiation would hide the products."""
    equations = parts.equations
    rates, new_infections = parts.without_imports(
        rewritten(functools.partial(equations.rates, 0.0), with_finite_slopes),
        rewritten(functools.partial(equations.new_infections, 0.0), with_finite_slopes),
    )
    new = new_infections(y, p)[parts.infected]
    return jnp.stack([new, new - rates(y, p)[parts.infected]])


def _held_slopes(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    """F and V at `y`, as (2, infected, infected), with every factor held that does not vanish with the infection."""
    traced = jax.make_jaxpr(functools.partial(_plain_flows, parts))(y, p)
    at_present = _operands_of_products(traced, y, p)
    without_infection = _operands_of_products(traced, y.at[parts.infected].set(0.0), p)

    def with_held_factors(moved: jax.Array) -> jax.Array:
        products = zip(at_present, without_infection, strict=True)

        def hold(eqn: JaxprEqn, operands: list[jax.Array]) -> list[jax.Array] | None:
            if not _is_product(eqn):
                return None
            present, uninfected = next(products)
            factors = []
            for k, moving in enumerate(operands):
                vanishes = uninfected[k] == 0
                factors.append(jnp.where(vanishes, moving, present[k]))
            if _divides(eqn):
                factors[-1] = present[-1]  # a divisor is always held
            return apply(eqn, factors)

        return evaluate(traced, (moved, p), hold)[0]

    return slopes_of(parts, with_held_factors, y)


def effective_number(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    """Rt at the whole state `y`, or NaN if the next-generation matrix is not finite there."""
    if parts.structure.branches:
        y = just_inside(y)
    new, transitions = _held_slopes(parts, y, p)

    # Where incidence bends in some other way, as I**2 does, each case gets its share of it and not its slope.
    linear_incidence = new @ y[parts.infected]
    true_incidence = flows(parts, y, p)[0]
    is_bent = abs(true_incidence - linear_incidence) > _LINEAR * abs(linear_incidence)
    divisor = jnp.where(is_bent, linear_incidence, 1.0)
    correction = jnp.where(is_bent, true_incidence / divisor, 1.0)
    new *= correction[:, None]

    matrix = from_slopes(parts, new, transitions).matrix
    is_known = jnp.isfinite(matrix).all()
    # Round-off may take an emptied susceptible state just below zero.
    non_negative = jnp.where(is_known & (matrix >= 0), matrix, 0.0)
    return jnp.where(is_known, spectral_radius(non_negative), jnp.nan)


def observe(parts: Compartments, name: str, y: jax.Array, p: Values) -> jax.Array:
    """The value of a state, an observable or Rt at the equilibrium `y`."""
    if is_effective_number(parts.equations.model, name):
        return effective_number(parts, y, p)
    observable = functools.partial(parts.equations.observe, name, 0.0)
    return rewritten(observable, with_finite_slopes)(y, p)
