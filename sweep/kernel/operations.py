"""The operations of `experiment.arithmetic` in JAX, in two sets that differ only where a slope does not exist.

A root has an infinite slope at 0, and `min` has two at a tie. Kernels calculate with `FORGIVING`, whose slopes are
always finite, so that one such direction cannot spoil the others. `STRICT` then shows which directions those are.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sweep.experiment.arithmetic import Operations

_Function = Callable[..., jax.Array]
_Arrays = tuple[jax.Array, ...]


def _slopes_of_power(base: jax.Array, exponent: jax.Array) -> _Arrays:
    to_base = jnp.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))
    stays_zero = (base == 0) & (exponent > 0)
    to_exponent = jnp.where(stays_zero, 0.0, base**exponent * jnp.log(base))
    return to_base, to_exponent


def _slopes_of_root(x: jax.Array) -> _Arrays:
    return (0.5 / jnp.sqrt(x),)


def _with_slopes(function: _Function, slopes: Callable[..., _Arrays], strict: bool) -> _Function:
    """The function, in whose derivative a slope that is not finite counts as 0; or, if `strict`, as NaN where used."""

    @jax.custom_jvp
    def guarded(*operands: jax.Array) -> jax.Array:
        return function(*operands)

    @guarded.defjvp
    def _(operands: _Arrays, tangents: _Arrays) -> tuple[jax.Array, jax.Array]:
        value = guarded(*operands)
        terms = []
        for slope, tangent in zip(slopes(*operands), tangents, strict=True):
            term = jnp.where(jnp.isfinite(slope), slope, 0.0) * tangent
            if strict:
                term = jnp.where(jnp.isfinite(slope) | (tangent == 0), term, jnp.nan)
            terms.append(term)
        return value, sum(terms[1:], terms[0])

    return guarded


def _with_kink(choose: _Function) -> _Function:
    """`min` or `max`, whose derivative is NaN at a tie between two that move apart."""

    @jax.custom_jvp
    def kinked(first: jax.Array, second: jax.Array) -> jax.Array:
        return choose(first, second)

    @kinked.defjvp
    def _(operands: _Arrays, tangents: _Arrays) -> tuple[jax.Array, jax.Array]:
        first, second = operands
        of_first, of_second = tangents
        value = choose(first, second)
        slope = jnp.where(value == first, of_first, of_second)
        return value, jnp.where((first == second) & (of_first != of_second), jnp.nan, slope)

    return kinked


FORGIVING: Operations = {
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": jnp.divide,
    "^": _with_slopes(jnp.power, _slopes_of_power, strict=False),
    "negative": jnp.negative,
    "exp": jnp.exp,
    "log": jnp.log,
    "sqrt": _with_slopes(jnp.sqrt, _slopes_of_root, strict=False),
    "min": jnp.minimum,
    "max": jnp.maximum,
}
STRICT: Operations = {
    **FORGIVING,
    "^": _with_slopes(jnp.power, _slopes_of_power, strict=True),
    "sqrt": _with_slopes(jnp.sqrt, _slopes_of_root, strict=True),
    "min": _with_kink(jnp.minimum),
    "max": _with_kink(jnp.maximum),
}
