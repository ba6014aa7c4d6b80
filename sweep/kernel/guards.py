"""Keeps an infinite slope, as of I**0.9 at I = 0, out of the derivatives that do not move I."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from sweep.model.rewriting import apply


def guard_roots(eqn: Any, inputs: list[Any]) -> list[Any] | None:
    """A rewriting rule under which infinity times a zero tangent is zero."""
    if eqn.primitive.name not in ("pow", "sqrt", "cbrt"):
        return None

    def plain(*args: Any) -> jax.Array:
        return apply(eqn, list(args))[0]

    guarded = jax.custom_jvp(plain)

    @functools.partial(guarded.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        value = guarded(*primals)
        total = jnp.zeros_like(value)
        for k, (x, dx) in enumerate(zip(primals, tangents, strict=True)):
            if not isinstance(dx, SymbolicZero) and dx.dtype != jax.dtypes.float0:
                along = functools.partial(lambda k, x: plain(*primals[:k], x, *primals[k + 1 :]), k)
                slope = jax.jvp(along, (x,), (jnp.ones_like(x),))[1]
                total += jnp.where((dx == 0) & ~jnp.isfinite(slope), 0.0, slope) * dx
        return value, total

    return [guarded(*map(jnp.asarray, inputs))]
