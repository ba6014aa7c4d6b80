"""What becomes of the infection in the long run, from the equilibria that a search has found.

Counting the stable ones decides nearly every cell. One case is left: the infection can die out, no endemic state is
stable, and the flow circles an unstable one. It may circle for ever, or spiral out until the infection is gone. Only a
run can tell. That takes linearly implicit trapezoidal steps, which neither damp a cycle nor drive it:

    (I / h - J / 2) change = f(u)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep.base.status import Regime

from ..matrices import plus_diagonal, solve
from .balance import Balance
from .compartments import TINY
from .endemic import Search

# All these are empirical.
_DISPLACEMENT = 1e-2  # the run starts with this share of the equilibrium's cases returned to the susceptibles
_GONE = 1e-9  # of the prevalence at the equilibrium
_MOST_STEPS = 20_000

# Times, in units of 1 / the rate at which the equilibrium repels.
_DURATION = 200  # the displacement has grown a hundredfold after 4.6 of them
_FIRST_STEP = 1e-3
_LONGEST_STEP = 0.1

# The largest relative change of a state in one step: that which is aimed at, and that which is still accepted.
_STRIDE = 0.05
_LONGEST_STRIDE = 2 * _STRIDE
# The limits of the factor from one step's length to the next.
_LEAST_FACTOR = 0.2
_GREATEST_FACTOR = 1.5
# A change is relative to the state's size plus a floor, which for an infected state is `_GONE` times lower than:
_FLOOR_OF_EQUILIBRIUM = 1e-3
_FLOOR_OF_TYPICAL = 1e-12


class _Run(NamedTuple):
    u: jax.Array
    time: jax.Array
    step: jax.Array  # the length of the next one
    steps_taken: jax.Array


def _keeps_circling(balance: Balance, focus: jax.Array, growth: jax.Array, wanted: jax.Array) -> jax.Array:
    """Whether a run from next to the unstable equilibrium `focus` still has the infection at its end.

    growth: the real part of its leading eigenvalue. wanted: if False, no step is taken.
    """
    floor = _FLOOR_OF_EQUILIBRIUM * focus + _FLOOR_OF_TYPICAL * balance.typical
    floor = jnp.where(balance.infected, _GONE * floor, floor)
    duration = _DURATION / growth

    def advance(old: _Run) -> _Run:
        u = old.u
        matrix = plus_diagonal(balance.slopes(u) * -0.5, 1 / old.step)
        change = solve(matrix, balance.rates(u), balance.sizes(u))
        share = jnp.max(abs(change) / (abs(u) + floor + TINY))
        accepted = share <= _LONGEST_STRIDE
        factor = jnp.clip(_STRIDE / share, _LEAST_FACTOR, _GREATEST_FACTOR)
        return _Run(
            u=jnp.where(accepted, u + change, u),
            time=jnp.where(accepted, old.time + old.step, old.time),
            step=jnp.minimum(old.step * factor, _LONGEST_STEP / growth),
            steps_taken=old.steps_taken + 1,
        )

    def persists(u: jax.Array) -> jax.Array:
        return balance.prevalence(u) > _GONE * balance.prevalence(focus)

    def goes_on(run: _Run) -> jax.Array:
        return wanted & persists(run.u) & (run.time < duration) & (run.steps_taken < _MOST_STEPS)

    returned = jnp.where(balance.infected, _DISPLACEMENT * focus, 0.0)
    first = _Run(
        u=focus - returned + balance.origins @ returned,
        time=jnp.zeros(()),
        step=_FIRST_STEP / growth,
        steps_taken=jnp.zeros((), int),
    )
    last = lax.while_loop(goes_on, advance, first)
    return persists(last.u)


def is_undecided(search: Search) -> jax.Array:
    """Whether the infection can die out, and may or may not persist on a cycle."""
    return search.dies_out & search.found.circled.any() & ~search.found.stable.any()


def regime(balance: Balance, search: Search, may_run: bool) -> jax.Array:
    """The cell's `Regime`. Without `may_run` no run is compiled, and the result is wrong where `is_undecided`."""
    found = search.found
    isolated_attractors = (found.stable & ~found.neutral).sum()
    has_attracting_line = (found.stable & found.neutral).any()  # a whole line of equilibria is one attractor
    endemic_attractors = isolated_attractors + has_attracting_line

    cycles = found.circled.any()
    if may_run:
        row = jnp.argmax(found.circled)
        undecided = is_undecided(search)
        keeps_circling = _keeps_circling(balance, found.states[row], found.leading.re[row], wanted=undecided)
        cycles &= ~undecided | keeps_circling

    attractors = endemic_attractors + search.dies_out
    return jnp.select(
        [attractors >= 2, endemic_attractors == 1, cycles],
        [Regime.bistable, Regime.endemic, Regime.oscillating],
        Regime.disease_free,
    )
