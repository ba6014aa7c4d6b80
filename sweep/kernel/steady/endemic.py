"""Finds the endemic equilibria without a starting guess.

Impose a flow of new infections, and the other equations have one solution, often by a linear solve. The
true incidence there, divided by the imposed one, is R0 at zero flow and falls to 0 as the susceptibles run
out. Each flow at which it is 1 is an equilibrium, so following the curve finds those below R0 = 1 too.
With several strains, each is grown in this way from every equilibrium that lacks it.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear import jacobian, largest, solve, solve_scaled
from .balance import Balance
from .continuation import Curve, by_arc_length, choose, follow
from .eigen import Complex, eigenvalues, is_complex, rightmost
from .next_generation import generation
from .perron import dominant_projector
from .settling import is_at_rest, settle

_MOST_STRAINS_COMBINED = 4


class Equilibria(NamedTuple):
    """One row for each candidate. A row that is no equilibrium is NaN."""

    states: jax.Array
    leading: Complex  # the rightmost eigenvalue
    pair: Complex  # the rightmost complex one
    stable: jax.Array
    circled: jax.Array  # unstable, but a focus or a node rather than a saddle: the flow goes round it
    failed: jax.Array
    negative: jax.Array  # it is an equilibrium with infection, but an uninfected state is below zero


def room(balance: Balance, base: jax.Array, u: jax.Array) -> jax.Array:
    """A state that starts filled is followed through its own range; an empty one, through the population's."""
    filled = base > 1e-12 * balance.population
    return jnp.where(filled, abs(u) + jnp.where(balance.infected, 0.5, 0.05) * base, abs(u) + balance.typical)


def _grow(
    balance: Balance, base: jax.Array, receives: jax.Array, reaches: jax.Array, thorough: bool
) -> tuple[jax.Array, jax.Array]:
    """The equilibria on the curve along which one strain enters `base`, and whether its end was reached."""
    parts, infected = balance.parts, balance.infected
    absent = infected & ~reaches & (base == 0)
    to, source = np.nonzero(parts.probe.origins[np.ix_(parts.active, parts.active)])
    single = max(strain[0].sum() for strain in parts.probe.strains) == 1

    def incidence(u: jax.Array) -> jax.Array:
        return jnp.where(receives, balance.new_infections(u), 0.0)

    def residual(u: jax.Array, flow: jax.Array) -> jax.Array:
        true = incidence(u)
        imposed = jnp.where(receives, flow, 0.0) if single else true * (flow / true.sum())
        # What is imposed beyond the true incidence is drawn from the susceptibles, which keeps totals conserved.
        return (balance.residual(u, absent) - true + imposed).at[to].add((true - imposed)[source])

    def has_ended(u: jax.Array, excess: jax.Array, highest: jax.Array) -> jax.Array:
        displaced = (u[infected] < -1e-9 * balance.population).any()
        return (1 + excess <= 0.02 * jnp.minimum(1 + highest, 1)) | displaced | (u.max() > 1e9 * balance.population)

    first = generation(parts, balance.whole(base), balance.p)
    own = receives[np.searchsorted(parts.active, parts.receivers)]
    mixture = (
        1.0 * own if single else dominant_projector(jnp.where(own & own[:, None], abs(first.matrix), 0.0)) @ (1.0 * own)
    )
    seed = first.stays @ (mixture / mixture.sum())
    flow = 1e-24 * balance.population / largest(seed)
    u = base.at[np.flatnonzero(infected)].add(jnp.where(reaches[infected], flow * seed, 0.0))
    curve = Curve(
        residual,
        lambda u, flow: incidence(u).sum() / flow - 1,
        balance.sizes,
        lambda u: room(balance, base, u),
        has_ended,
        1e-12,
    )
    march = follow(by_arc_length(curve) if thorough else curve, u, flow, jnp.isfinite(base).all())
    return jnp.where(absent, 0.0, march.zeros[:, : u.size]), march.ended


def _examine(balance: Balance, u: jax.Array) -> Equilibria:
    """Polishes a candidate, verifies its residual and sign, and finds its eigenvalues."""
    absent = balance.infected & (u == 0)

    def polish(_: int, u: jax.Array) -> jax.Array:
        slopes = jacobian(lambda u: balance.residual(u, absent), u)
        step = solve_scaled(slopes, balance.residual(u, absent), balance.sizes(u))
        return jnp.where((abs(step) <= 1e-2 * balance.sizes(u)).all(), u - step, u)

    u = lax.fori_loop(0, 2, polish, u)
    u = jnp.where(absent | (~balance.infected & (abs(u) < 1e-15 * balance.population)), 0.0, u)
    at_rest = is_at_rest(balance.rates(u), jacobian(balance.rates, u), u)
    signed = balance.parts.equations.signed[balance.parts.active]
    feasible = (signed | (u >= 0)).all() & (balance.prevalence(u) > 0)
    slopes = balance.deflated_slopes(u)
    spectrum = eigenvalues(slopes)
    leading = rightmost(spectrum)
    stable = leading.re < 1e-13 * largest(jnp.diagonal(slopes))
    node = ((spectrum.re > 0).sum() % 2 == 0) & ~absent.any()
    found = Equilibria(
        u,
        leading,
        rightmost(spectrum, is_complex(spectrum)),
        stable,
        ~stable & (is_complex(leading) | node),
        jnp.isnan(leading.re),
        ~feasible,
    )
    return choose(
        at_rest & feasible,
        found,
        _nothing(u)._replace(
            failed=feasible, negative=at_rest & (u[balance.infected] >= 0).all() & (balance.prevalence(u) > 0)
        ),
    )


def _nothing(u: jax.Array) -> Equilibria:
    unknown, no = Complex(jnp.asarray(jnp.nan), jnp.asarray(jnp.nan)), jnp.asarray(False)
    return Equilibria(jnp.full(u.shape, jnp.nan), unknown, unknown, no, no, no, no)


def _examine_all(balance: Balance, candidates: jax.Array) -> Equilibria:
    return lax.map(
        lambda u: lax.cond(jnp.isfinite(u).all(), lambda: _examine(balance, u), lambda: _nothing(u)), candidates
    )


def _itinerary(count: int) -> np.ndarray:
    """Rows of (slot to start from, strain, slot to fill). Slot 0 holds the disease-free state."""
    if count <= _MOST_STRAINS_COMBINED:  # a slot for each set of strains
        moves = itertools.product(range(2**count), range(count))
        return np.array(
            [(present, strain, present | 1 << strain) for present, strain in moves if not present >> strain & 1]
        )
    # Each strain alone, and then each twice in turn into the most prevalent state so far.
    return np.array([(turn > 0, strain, 1) for turn in range(3) for strain in range(count)])


def highest(balance: Balance, states: jax.Array) -> jax.Array:
    return jnp.argmax(jnp.nan_to_num(balance.prevalence(states), nan=-1.0))


def search(balance: Balance, thorough: bool) -> Equilibria:
    """`thorough` also follows a curve whose flow turns back, as it does where hosts grow logistically."""
    active = balance.parts.active
    receives, reaches = (np.array(masks)[:, active] for masks in zip(*balance.parts.probe.strains, strict=True))
    itinerary = _itinerary(len(receives))

    def visit(slots: jax.Array, move: Any) -> tuple[jax.Array, Equilibria]:
        origin, destination, receives, reaches = move
        base = slots[origin]
        candidates, ended = _grow(
            balance, jnp.where((receives & (base > 0)).any(), jnp.nan, base), receives, reaches, thorough
        )
        found = _examine_all(balance, candidates)
        contenders = jnp.concatenate([slots[destination][None], found.states])
        return slots.at[destination].set(contenders[highest(balance, contenders)]), found._replace(
            failed=found.failed | ~ended
        )

    slots = jnp.full((itinerary[:, 2].max() + 1, active.size), jnp.nan).at[0].set(balance.rest[active])
    moves = itinerary[:, 0], itinerary[:, 2], receives[itinerary[:, 1]], reaches[itinerary[:, 1]]
    if len(itinerary) == 1:
        return visit(slots, tuple(jnp.asarray(part[0]) for part in moves))[1]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), lax.scan(visit, slots, moves)[1])


def settled(balance: Balance) -> tuple[Equilibria, jax.Array]:
    """For cells where the search fails: seed every infected state heavily and follow the flow.

    Also returns whether the infection died out for good instead.
    """
    parts, infected = balance.parts, balance.infected
    origins = parts.probe.origins[np.ix_(parts.active, parts.active)]
    rest = balance.rest[parts.active]
    shares = 0.3 * origins / np.maximum(origins.sum(axis=1, keepdims=True), 1)
    seeds = jnp.where(infected & ~origins.any(axis=0), 0.01 * balance.population, rest @ shares)
    u = settle(
        balance.rates,
        rest + seeds - origins @ seeds,
        balance.conserved,
        balance.typical * np.where(infected, 1e-20, 1e-14),
    )
    u = jnp.where(infected & (abs(u) < 1e-13 * balance.population), 0.0, u)
    last = generation(parts, balance.whole(u), balance.p)
    shrinks = (solve(last.transitions - last.new, jnp.ones(parts.infected.size)) > 0).all()
    extinct = (u[infected] == 0).all()
    nobody_left = abs(u).sum() < 1e-9 * balance.population
    return _examine_all(balance, jnp.where(extinct, jnp.nan, u)[None]), extinct & (shrinks | nobody_left)
