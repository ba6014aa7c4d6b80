"""One step of Tsit5 or of Kvaerno5, as a solver for `diffrax.diffeqsolve`. The tableaus are diffrax's.

The unknowns are u and some *rows*, end to end. The rate of u depends on u alone, and that of a row on u and that row.
So the implicit method needs only the small blocks on the diagonal of the Jacobian.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear import inverse, jacobian
from ..trajectory.explicit import explicit_step

_ORDER = 5
_NEWTON_STEPS = 4  # for each stage. What the last one still changes is counted as an error of the step

_T = TypeVar("_T")
Rates = Callable[[jax.Array, jax.Array], jax.Array]


@dataclass(frozen=True)
class Packing:
    """Lays u and the rows, which have this `shape`, end to end."""

    states: int
    shape: tuple[int, ...]

    def joined(self, u: jax.Array, rows: jax.Array) -> jax.Array:
        return jnp.concatenate([u, rows.ravel()])

    def split(self, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        return z[: self.states], z[self.states :].reshape(self.shape)


class Stepper(diffrax.AbstractAdaptiveSolver):
    """Gives each step's error as a share of what is allowed. Its state is the slope at the start of the step.

    allowed: the largest error of each unknown, from their values at both ends of the step.
    is_unrolled: whether the explicit stages are written out.
    """

    packing: Packing
    allowed: Callable[[jax.Array, jax.Array], jax.Array]
    is_implicit: bool
    is_unrolled: bool

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation  # nothing is read between the steps

    def order(self, terms: Any) -> int:
        return _ORDER

    def error_order(self, terms: Any) -> int:
        return _ORDER

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        @jax.jit  # traced once for all stages
        def rates(t: Any, z: jax.Array) -> jax.Array:
            return terms.vf(t, z, args)

        if self.is_implicit:
            y1, slope, error = _implicit_step(self.packing, rates, t0, t1 - t0, y0, solver_state)
        elif self.is_unrolled:
            dense, scaled = explicit_step("tsit5", rates, t0, t1, y0, solver_state)
            y1, slope, error = dense.z1, dense.slopes[-1], scaled.factor * scaled.array
        else:
            y1, slope, error = _looped_step(rates, t0, t1 - t0, y0, solver_state)
        share = lax.stop_gradient(error / self.allowed(y0, y1))
        return y1, share, {"y0": y0, "y1": y1}, slope, diffrax.RESULTS.successful


def _looped_step(
    rates: Rates, t0: jax.Array, length: jax.Array, z0: jax.Array, first_slope: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The end of a step of Tsit5, the slope there, and the error. The last stage lies at that end."""
    tableau = diffrax.Tsit5.tableau
    weights = _newest_first(tableau)

    def add_stage(stage: jax.Array, carried: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        _, slopes = carried
        z = z0 + length * (weights[stage] @ slopes[:-1])
        return z, _with_newest(rates(t0 + jnp.asarray(tableau.c)[stage] * length, z), slopes)

    z1, slopes = _over_stages(tableau, add_stage, (z0, _only_first(tableau, first_slope)))
    return z1, slopes[0], length * (np.flip(tableau.b_error) @ slopes)


# A loop over the stages keeps their slopes with the newest first, so that it needs no index to store one.


def _newest_first(tableau: diffrax.ButcherTableau) -> jax.Array:
    """(stage after the first, earlier stage): the weights of the slopes."""
    weights = np.zeros((tableau.num_stages - 1, tableau.num_stages - 1))
    for stage, row in enumerate(tableau.a_lower):
        weights[stage, : len(row)] = np.flip(row)
    return jnp.asarray(weights)


def _only_first(tableau: diffrax.ButcherTableau, slope: jax.Array) -> jax.Array:
    return _with_newest(slope, jnp.zeros((tableau.num_stages, slope.size)))


def _with_newest(slope: jax.Array, slopes: jax.Array) -> jax.Array:
    return jnp.concatenate([slope[None], slopes[:-1]])


def _over_stages(tableau: diffrax.ButcherTableau, add_stage: Callable[[jax.Array, _T], _T], first: _T) -> _T:
    """A `while_loop`, since the simd backend would write out a short loop of known length."""

    def advance(old: tuple[jax.Array, _T]) -> tuple[jax.Array, _T]:
        stage, carried = old
        return stage + 1, add_stage(stage, carried)

    return lax.while_loop(lambda old: old[0] < tableau.num_stages - 1, advance, (jnp.zeros((), int), first))[1]


def _implicit_step(
    packing: Packing, rates: Rates, t0: jax.Array, length: jax.Array, z0: jax.Array, first_slope: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """As `_looped_step`, by Kvaerno5."""
    tableau = diffrax.Kvaerno5.tableau
    assert tableau.a_diagonal is not None
    weights = _newest_first(tableau)
    own_share = length * float(tableau.a_diagonal[-1])  # the same for every stage but the first, which is explicit

    def add_stage(stage: jax.Array, carried: Any) -> Any:
        guess, slopes, unsolved, _ = carried
        t = t0 + jnp.asarray(tableau.c)[stage] * length
        known = z0 + length * (weights[stage] @ slopes[:-1])
        inverses = _inverted_blocks(packing, lambda z: z - own_share * rates(t, z), guess)

        def newton(_: int, old: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            z = old[0]
            change = _applied(packing, inverses, known + own_share * rates(t, z) - z)
            return z + change, change

        z, last_change = lax.fori_loop(0, _NEWTON_STEPS, newton, (guess, jnp.zeros_like(guess)))
        # A slope from the rates themselves would magnify round-off by the stiffness.
        slopes = _with_newest((z - known) / own_share, slopes)
        return z, slopes, jnp.maximum(unsolved, abs(last_change)), inverses

    count, width = packing.shape
    no_inverses = (jnp.zeros((packing.states, packing.states)), jnp.zeros((count, width, width)))
    first = (z0, _only_first(tableau, first_slope), jnp.zeros_like(z0), no_inverses)
    z1, slopes, unsolved, inverses = _over_stages(tableau, add_stage, first)

    # Damping the estimate keeps it small for a stiff part (Hairer and Wanner 1996, Solving ODEs II, section IV.8).
    error = _applied(packing, inverses, length * (np.flip(tableau.b_error) @ slopes))
    return z1, slopes[0], abs(error) + unsolved


def _inverted_blocks(
    packing: Packing, function: Callable[[jax.Array], jax.Array], z: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The inverses of the Jacobian's blocks: that of u, and one for each row."""
    u, rows = packing.split(z)

    def of_u(u: jax.Array) -> jax.Array:
        return packing.split(function(packing.joined(u, rows)))[0]

    def of_shift(shift: jax.Array) -> jax.Array:
        """The rows do not act on each other, so all can be moved at once."""
        return packing.split(function(packing.joined(u, rows + shift)))[1]

    block_of_u = jacobian(of_u, u) if packing.states else jnp.zeros((0, 0))
    blocks_of_rows = jacobian(of_shift, jnp.zeros(rows.shape[1]))
    block_of_u, blocks_of_rows = lax.stop_gradient((block_of_u, blocks_of_rows))
    return inverse(block_of_u), jax.vmap(inverse)(blocks_of_rows)


def _applied(packing: Packing, inverses: tuple[jax.Array, jax.Array], z: jax.Array) -> jax.Array:
    u, rows = packing.split(z)
    of_u, of_rows = inverses
    return packing.joined(of_u @ u, (of_rows * rows[:, None, :]).sum(axis=2))
