"""Solves the equation of an implicit Runge-Kutta stage, for diffrax's Kvaerno methods.

diffrax asks for the slope k at which a residual F(k) is zero. The chord method is Newton's with the Jacobian J held
fixed, here for all stages of a step:

    k ← k - J⁻¹ F(k).

diffrax's own would factorise the Jacobian of the whole of z, and judge convergence by one tolerance for states of
every size. But each tangent obeys the linearised equations of the values, so the small Jacobian of the values serves
every row. It leaves out how the values act on the tangents, which therefore converge one iteration later.

For a large model J is sparse, and is factorised as such. The rows of the running totals, which may read every state,
are then those of the identity, so the totals too converge one iteration later.

No rows of J are exchanged. That would leave the round-off of large states in those that are tiny or empty, and so seed
an infection that is not there. J nears the identity as the step shrinks, so a poor pivot only makes the chord method
fail, and the step is then tried shorter.
"""

# optimistix declares wider types for the arguments than diffrax passes to this root finder.
# mypy: disable-error-code="override"

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

from sweep.experiment.values import base_values
from sweep.model.structure import Structure

from ..matrices import LARGEST_DENSE, entrywise, jacobian, on_diagonal
from ..sparse.elimination import Factors, factors_of, inverse_without_pivoting
from ..sparse.matrix import Sparse
from ..sparse.pattern import Pattern, with_diagonal
from .arrays import Time
from .blueprint import Blueprint

# Both are for the squared norm of a correction.
_CONVERGED = 1e-3  # about a thirtieth of the tolerance
_DIVERGING_GROWTH = 4  # twice the size of the correction before it

# From the slope and diffrax's own arguments to the residual, shaped as z, and an extra result that is passed along.
_Residual = Callable[[jax.Array, object], tuple[jax.Array, object]]


@functools.lru_cache(maxsize=1)  # a kernel asks for it several times
def chord_pattern(blueprint: Blueprint) -> Pattern | None:
    """Where J has entries, over the columns of z, or None if the model is so small that J is best dense."""
    if blueprint.equations.size <= LARGEST_DENSE:
        return None
    problem = blueprint.problem
    values = base_values(problem.space.targets, problem.space.fixed)
    structure = Structure(blueprint.equations, values, problem.varying)
    return with_diagonal(np.pad(structure.pattern, (0, blueprint.total_columns)))


class _Iteration(NamedTuple):
    inverse: jax.Array | Factors  # J⁻¹ as (column, column), or the factors of J
    size: jax.Array  # the squared norm of the last correction
    previous_size: jax.Array


class BlockChord(optx.AbstractRootFinder):
    """The chord method, with one small matrix for the values and all their tangents. Its `y` is the stage's slope.

    rtol, atol: optimistix requires them, but only `norm` decides on convergence.
    norm: the squared error norm, from an error and its scales.
    length: of the step, which turns a slope into a change of z.
    scales: from a change of z to the scales for `norm`.
    blueprint: of the solve.
    """

    rtol: float
    atol: float
    norm: Callable[..., jax.Array]
    length: Time
    scales: Callable[[jax.Array], jax.Array]
    blueprint: Blueprint = eqx.field(static=True)

    def init(
        self,
        fn: _Residual,
        y: jax.Array,
        args: object,
        options: dict[str, _Iteration],
        f_struct: object,
        aux_struct: object,
        tags: object,
    ) -> _Iteration:
        """The inverse of the Jacobian at `y`, or the one that diffrax has kept from an earlier stage of the step."""
        if "init_state" in options:
            return options["init_state"]

        pattern = chord_pattern(self.blueprint)
        states = self.blueprint.equations.size

        def residual_of_values(values: jax.Array) -> jax.Array:
            residual, _ = fn(y.at[0].set(values), args)
            if pattern is None:
                return residual[0]
            return jnp.concatenate([residual[0, :states], values[states:]])

        matrix = jacobian(residual_of_values, y[0], pattern)
        # An infinite slope, as of a square root at 0, is left out.
        identity = 1.0 * on_diagonal(matrix)
        matrix = entrywise(lambda slopes: jnp.where(jnp.isfinite(slopes), slopes, identity), matrix)
        inverse = factors_of(matrix) if isinstance(matrix, Sparse) else inverse_without_pivoting(matrix)[0]
        return _Iteration(inverse, jnp.asarray(jnp.inf), jnp.asarray(jnp.inf))

    def step(
        self, fn: _Residual, y: jax.Array, args: object, options: object, state: _Iteration, tags: object
    ) -> tuple[jax.Array, _Iteration, object]:
        """The slope after one more correction."""
        residual, extra = fn(y, args)
        if isinstance(state.inverse, Factors):
            correction = jax.vmap(state.inverse.solve)(residual)
        else:
            correction = residual @ state.inverse.T
        size = self.norm(self.length * correction, self.scales(self.length * y))
        return y - correction, _Iteration(state.inverse, size, previous_size=state.size), extra

    def terminate(
        self, fn: _Residual, y: jax.Array, args: object, options: object, state: _Iteration, tags: object
    ) -> tuple[jax.Array, optx.RESULTS]:
        """Whether to stop, and whether that is a failure. After one, the step is rejected and tried shorter."""
        has_converged = state.size < _CONVERGED
        is_growing = state.size > _DIVERGING_GROWTH * state.previous_size
        # If tangents or totals lag one iteration behind, a correction may grow although all is well.
        totals_lag = isinstance(state.inverse, Factors) and self.blueprint.total_columns > 0
        nothing_lags = len(y) == 1 and not totals_lag
        has_diverged = ~has_converged & is_growing & nothing_lags
        result = optx.RESULTS.where(has_diverged, optx.RESULTS.nonlinear_divergence, optx.RESULTS.successful)
        return has_converged | has_diverged, result

    def postprocess(
        self,
        fn: _Residual,
        y: jax.Array,
        aux: object,
        args: object,
        options: object,
        state: _Iteration,
        tags: object,
        result: object,
    ) -> tuple[jax.Array, object, dict[str, object]]:
        """The slope as it is, with no statistics."""
        return y, aux, {}
