"""Finds one strain's endemic equilibria along a curve, without a starting guess.

Impose a flow of new infections, and the other equations have one solution, often by a linear solve. The true incidence
there, divided by the imposed one, is R0 at zero flow and falls to 0 as the susceptibles run out. Each flow at which it
is 1 is an equilibrium, so following the curve finds those below R0 = 1 too, and the unstable ones.

The quantity whose zeros `continuation` looks for is the excess, true incidence / flow - 1.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear import Function, largest
from ..matrices import entrywise, jacobian, minus, only_among, plus_diagonal, solver
from .balance import Balance
from .conservation import fastest_rate
from .continuation import follow
from .curves import Curve, by_arc_length
from .edges import usable_part
from .next_generation import generation
from .perron import dominant_projector
from .sparse_generation import sparse_generation

# These are empirical.
_FIRST_PREVALENCE = 1e-24  # of the population: so few cases that the equations are linear in them
_RESOLUTION = 1e-12  # see `Curve`
_EXHAUSTED = 0.02  # the curve ends where the true incidence is this share of the imposed one, or of its highest share
_NOTICEABLE = 1e-9  # a share below this has not begun to rise, as with an incidence in I**2
_BELOW_ZERO = -1e-9  # of the population: a state above this is negative by round-off only
_RUNAWAY = 1e9  # times the population
_EXTRA_LOSS = 1e-9  # of the fastest rate: see `_sparse_step`
_REFINEMENTS = 2  # of its tangent


def _first_cases(balance: Balance, receives: jax.Array) -> jax.Array:
    """(infected,): the cases that one unit of flow keeps up while infection is rare.

    Among several receivers, the flow is shared out as the dominant eigenvector of the strain's next generation is.
    """
    parts = balance.parts
    if parts.is_sparse:
        sparse = sparse_generation(parts, balance.rest, balance.p, receives[np.flatnonzero(balance.infected)])
        shares = sparse.largest.right[0] / sparse.largest.right[0].sum()
        return sparse.matrices.factors.solve(sparse.matrices.among_infected(shares))
    first = generation(parts, balance.rest, balance.p)
    of_strain = receives[np.searchsorted(parts.active, parts.receivers)]
    mixture = 1.0 * of_strain
    if parts.receivers.size != 1:
        within_strain = jnp.where(of_strain & of_strain[:, None], abs(first.matrix), 0.0)
        mixture = dominant_projector(within_strain) @ mixture
    return first.stays @ (mixture / mixture.sum())


def _sparse_step(
    balance: Balance, absent: jax.Array, incidence: Function, residual: Function, u: jax.Array, flow: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Newton's correction to `u`, and du/dflow.

    The imposed flow scales every infection by s = flow / total incidence. With s held, the Jacobian is a sparse -A.
    Since s falls as the total rises, a matrix of rank one is added to that, which the Sherman-Morrison formula undoes.
    A is singular while cases are few. So the infected get a slight extra loss. Refinement removes its effect on the
    tangent, and the next correction that on this one.
    """
    susceptible, returned = np.nonzero(balance.origins)

    def infecting(state: jax.Array) -> jax.Array:
        """The part of the rates that is infections, on both of their ends."""
        true = incidence(state)
        return true.at[susceptible].add(-true[returned])

    total, change_of_total = jax.linearize(lambda state: incidence(state).sum(), u)
    scale = flow / total

    def with_scale_held(state: jax.Array) -> jax.Array:
        return balance.rates(state) + (scale - 1) * infecting(state)

    slopes = entrywise(usable_part, jacobian(with_scale_held, u, balance.parts.active_layout.pattern))
    extra_loss = _EXTRA_LOSS * fastest_rate(slopes) * balance.infected
    solve_held = solver(only_among(plus_diagonal(minus(balance.conserved, slopes), extra_loss), ~absent))
    slope_to_flow = jnp.where(absent, 0.0, infecting(u) / total)
    response = solve_held(slope_to_flow)
    divisor = 1 + scale * change_of_total(response)

    def undoing(error: jax.Array) -> jax.Array:
        """The change of u that takes this off the residual."""
        held = solve_held(jnp.where(absent, 0.0, error))
        return held - response * (scale * change_of_total(held) / divisor)

    error, linearised = jax.linearize(residual, u)

    def refine(tangent: jax.Array, _: None) -> tuple[jax.Array, None]:
        return tangent + undoing(linearised(tangent) + slope_to_flow), None

    tangent, _ = lax.scan(refine, response / divisor, length=_REFINEMENTS)
    return jnp.where(absent, -u, undoing(error)), tangent


def _curve(balance: Balance, receives: jax.Array, absent: jax.Array) -> Curve:
    """The states at rest under an imposed flow into `receives`, while the `absent` ones are empty."""
    susceptible, returned = np.nonzero(balance.origins)

    def incidence(u: jax.Array) -> jax.Array:
        return jnp.where(receives, balance.new_infections(u), 0.0)

    def shared_out(flow: jax.Array, true: jax.Array) -> jax.Array:
        """The flow into each state, in the proportions of the true incidence."""
        if balance.parts.receivers.size == 1:
            return jnp.where(receives, flow, 0.0)
        return true * (flow / true.sum())

    def sparse_step(u: jax.Array, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _sparse_step(balance, absent, incidence, lambda moved: residual(moved, flow), u, flow)

    def residual(u: jax.Array, flow: jax.Array) -> jax.Array:
        true = incidence(u)
        imposed = shared_out(flow, true)
        with_imposed = balance.residual(u, absent) - true + imposed
        # What is imposed beyond the true incidence is drawn from the susceptibles, which keeps totals conserved.
        spared = (true - imposed)[returned]
        return with_imposed.at[susceptible].add(spared)

    def excess_at(u: jax.Array, flow: jax.Array) -> jax.Array:
        return incidence(u).sum() / flow - 1

    def has_ended(u: jax.Array, excess: jax.Array, highest_excess: jax.Array) -> jax.Array:
        share = 1 + excess
        highest_share = 1 + highest_excess
        has_fallen = share <= _EXHAUSTED * jnp.minimum(highest_share, 1)
        exhausted = (highest_share > _NOTICEABLE) & has_fallen

        below_zero = u < _BELOW_ZERO * balance.population
        cases_overdrawn = (below_zero & balance.infected).any()
        susceptibles_overdrawn = below_zero[susceptible].any() & (excess < 0)
        overdrawn = cases_overdrawn | susceptibles_overdrawn

        ran_away = u.max() > _RUNAWAY * balance.population
        return exhausted | overdrawn | ran_away

    return Curve(
        residual=residual,
        quantity=excess_at,
        sizes=balance.sizes,
        room=balance.room,
        has_ended=has_ended,
        resolution=_RESOLUTION,
        own_step=sparse_step if balance.parts.is_sparse else None,
    )


def along_flow(balance: Balance, receives: jax.Array, reaches: jax.Array, by_arc: bool) -> tuple[jax.Array, jax.Array]:
    """The equilibria on the curve, as (ZEROS_KEPT, active) with NaN for none, and whether its end was reached.

    receives, reaches: the masks of a `Strain`, over the active states.
    by_arc: also follow a curve whose flow turns back, as it does where hosts grow logistically.
    """
    infected = balance.infected
    absent = infected & ~reaches
    curve = _curve(balance, receives, absent)
    if by_arc:
        curve = by_arc_length(curve)

    cases_a_flow = _first_cases(balance, receives)
    flow = _FIRST_PREVALENCE * balance.population / largest(cases_a_flow)
    cases = jnp.where(reaches[infected], flow * cases_a_flow, 0.0)
    u = balance.base.at[np.flatnonzero(infected)].add(cases)
    march = follow(curve, u, flow, wanted=balance.has_rest & ~balance.is_beyond_reach)

    states = march.zeros[:, : u.size]
    is_dust = (states < 0) & (states > _BELOW_ZERO * balance.typical) & ~balance.signed
    is_empty = (absent | is_dust) & jnp.isfinite(states)
    return jnp.where(is_empty, 0.0, states), march.ended & balance.has_rest
