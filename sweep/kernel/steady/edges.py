"""Derivatives at the edge of the state space, where R0 and many equilibria lie.

Two things go wrong at a state of exactly zero.

A root such as H**0.5 has an infinite slope there, which turns a term with another factor of zero into NaN. So
`with_finite_slopes` puts a huge number in the place of infinity. Times zero it is zero, and wherever it survives it can
be recognised by its size.

`jnp.maximum(I, 0)` or `jnp.where(I > 0, ...)` has a kink there, at which JAX takes the mean of both slopes, or the one
from the side that no solution visits. So `one_sided` takes slopes at a tiny positive state instead.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import JaxprEqn

from sweep.model.equations import Values
from sweep.model.rewriting import apply

from ..guards import ROOTS
from ..linear import Function
from ..matrices import Matrix, entrywise, jacobian
from ..sparse.pattern import Pattern

# These four only have to lie far from each other, from a model's own numbers, and from overflow and underflow.
_STEEP = 1e120  # stands for an infinite slope; its square is still a float
_TOO_STEEP = 1e60  # a result this large has been multiplied by _STEEP
_JUST_INSIDE = 1e-150  # where an empty state is put, to choose the side of a kink; its square is still a float
_AS_GOOD_AS_EMPTY = 1e-100  # a result this small has been multiplied by _JUST_INSIDE

# From the state vector and the parameters to a rate for each state.
Rates = Callable[[jax.Array, Values], jax.Array]
_Tangent = jax.Array | SymbolicZero


def is_finite_slope(slope: jax.Array) -> jax.Array:
    """False for NaN, for infinity, and for the number that stands for infinity."""
    return abs(slope) < _TOO_STEEP


def finite_part(slopes: jax.Array) -> jax.Array:
    """The slopes with zero for each infinite one, and `without_traces`. NaN stays."""
    is_infinite = abs(slopes) >= _TOO_STEEP
    return without_traces(jnp.where(is_infinite, 0.0, slopes))


def usable_part(slopes: jax.Array) -> jax.Array:
    """The `finite_part`, with zero for NaN too."""
    return jnp.where(jnp.isfinite(slopes), finite_part(slopes), 0.0)


def finite_slopes(function: Function, x: jax.Array, pattern: Pattern | None) -> Matrix:
    """The `finite_part` of the Jacobian at `x`."""
    return entrywise(finite_part, jacobian(function, x, pattern))


def without_traces(slopes: jax.Array) -> jax.Array:
    """The slopes with zero for each that is nonzero only through `just_inside`, as that of I**2 is.

    The trace is subtracted as a constant, so that second derivatives are kept.
    """
    traces = jnp.where(abs(slopes) < _AS_GOOD_AS_EMPTY, slopes, 0.0)
    return slopes - lax.stop_gradient(traces)


def _is_empty(base: jax.Array) -> jax.Array:
    return abs(base) < _AS_GOOD_AS_EMPTY


@jax.custom_jvp
def _power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    """base**exponent, with _STEEP for infinity in it and in its derivatives of every order."""
    unless_positive = jnp.where(exponent == 0, 1.0, _STEEP)
    power_of_zero = jnp.where(exponent > 0, 0.0, unless_positive)
    return jnp.where(_is_empty(base), power_of_zero, base**exponent)


@functools.partial(_power.defjvp, symbolic_zeros=True)
def _power_jvp(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[_Tangent, _Tangent]
) -> tuple[jax.Array, jax.Array]:
    """d(xᵃ) = a xᵃ⁻¹ dx + xᵃ log x da. Its powers are `_power` again, which carries the rule to higher orders."""
    base, exponent = primals
    d_base, d_exponent = tangents
    value = _power(base, exponent)
    tangent = jnp.zeros(jnp.broadcast_shapes(base.shape, exponent.shape))
    if not isinstance(d_base, SymbolicZero):
        tangent += exponent * _power(base, exponent - 1) * d_base
    if not isinstance(d_exponent, SymbolicZero):
        empty = _is_empty(base)
        nonzero_base = jnp.where(empty, 1.0, base)
        logarithm = jnp.where(empty, -_STEEP, jnp.log(abs(nonzero_base)))
        tangent += _power(base, exponent) * logarithm * d_exponent
    return value, tangent


def with_finite_slopes(eqn: JaxprEqn, inputs: list[jax.Array]) -> list[jax.Array] | None:
    """The result of a power or root, with a huge slope in the place of an infinite one.

    This is a rule for `model.rewriting`, so it returns None for any other operation.
    """
    name = eqn.primitive.name
    if name not in ROOTS or getattr(eqn.outvars[0].aval, "dtype", None) != np.float64:
        return None
    base = jnp.asarray(inputs[0], float)
    if name == "pow":
        return [_power(base, jnp.asarray(inputs[1], float))]
    if name == "sqrt":
        return [_power(base, jnp.asarray(0.5, float))]
    if name == "cbrt":
        # A negative number has a cube root but no power of 1/3, so the operation itself serves away from zero.
        at_zero = _power(base, jnp.asarray(1 / 3))
        nonzero_base = jnp.where(base, base, 1)
        elsewhere = apply(eqn, [nonzero_base])[0]
        return [jnp.where(_is_empty(base), at_zero, elsewhere)]
    raise LookupError(f'No rule gives "{name}" a finite slope.')


def just_inside(y: jax.Array) -> jax.Array:
    """`y` with each empty state made barely positive."""
    return y + jnp.where(y == 0, _JUST_INSIDE, 0.0)


def one_sided(rates: Rates) -> Rates:
    """The same function, whose slope at an empty state is that towards a positive one."""
    function = jax.custom_jvp(rates)

    @function.defjvp
    def _(primals: tuple[jax.Array, Values], tangents: tuple[jax.Array, Values]) -> tuple[jax.Array, jax.Array]:
        y, p = primals
        _, slope = jax.jvp(rates, (just_inside(y), p), tangents)
        return function(y, p), slope

    return function
