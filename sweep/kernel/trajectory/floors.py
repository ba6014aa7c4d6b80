"""The size of each state below which its error is judged absolutely, and no longer beside the state itself.

A step may be wrong by about rtol · (|state| + floor), so rtol · floor is what other solvers call atol. One atol for all
states would erase a small seed or a deep trough, and with it the timing of the wave that grows from it. So there are
three heights, for the groups of states that `needs` names:

    infected states                     next to none
    totals, and states that are read    low: far below the size that they are expected to reach
    all others                          a share of the population

A state that starts from zero cannot be relatively accurate at once, which is why the second group has a floor at all.
The first try guesses that floor, and checks afterwards that the state rose well above it. The second try lets the floor
follow the largest size that the state has had.

Those largest sizes are `highest`, (column,), which the stepper carries. It is None if no floor depends on it.

The constants are empirical. After changing any of them, run `scripts/benchmark accuracy`.
"""

import functools

import jax
import jax.numpy as jnp

from sweep.model.kinks import has_kinks

from ..linear import largest
from .arrays import Time, sum_over
from .control import FIRST_STEP
from .depths import FLOOR
from .needs import Needs
from .system import Mode, System

# The high floor is a share of the population, or of a multiple of the state's own start if that is less.
_HIGH_SHARE = 0.05
_ROOM_TO_GROW = 10

# The low floor is the least of these.
_LOW_SHARE_OF_POPULATION = 1e-12
_LOW_SHARE_OF_EXPECTED = 1e-6  # of the size that the state is expected to reach
_LOW_SHARE_OF_HIGHEST = 1e-3  # of its largest size so far; only in the second try

# A floor mattered if raising the states that stayed below it, up to it, changes a subject by this share.
_NOTICEABLE_CHANGE = 0.5

# From an empty start, the n-th state of a chain grows as t^n. Up to this many infected states, the methods follow
# those powers exactly. In a longer chain, a state is excused from relative accuracy until it is more than negligible.
_SHORT_CHAIN = 3
_NEGLIGIBLE = 1e-20  # beside the sum of the infected states

_INSTANT = 1e-12  # of the time: a step this short cannot move any output

# A state counts as negative only beyond the error that it may have.
_NEGATIVE_SHARE = 1e-6  # of the population, which is the promise for states
_NEGATIVE_SHARE_OF_RTOL = 0.25  # times rtol, of the population, if a loose tolerance makes that more


class Floors:
    """The floors of one cell, from its z and its mode at the start.

    population: the sum of the sizes of all states at the start, or 1 if all are empty.
    """

    def __init__(self, system: System, needs: Needs, z: jax.Array, mode: Mode, rtol: float, second: bool) -> None:
        blueprint = system.blueprint
        self._system = system
        self._needs = needs
        self._rtol = rtol
        self._atol = blueprint.problem.solver.atol
        self._second = second
        self._first_step = FIRST_STEP * blueprint.problem.time.length

        start = abs(z[0])
        self.population = largest(start.sum())
        uninfected_floors = jnp.where(needs.relative, self._low_floors(z[0], mode), self._high_floors(start))
        self._first_floors = jnp.where(needs.infected, FLOOR, uninfected_floors + FLOOR)
        self._lowest_allowed = self._lowest_not_negative()

        # Masks of the columns that `highest` follows, for two different purposes.
        is_long_chain = needs.infected.sum() > _SHORT_CHAIN
        self._chained = needs.infected & is_long_chain
        reads_uninfected = (needs.read & ~needs.infected).any()
        self._measured = (needs.read & reads_uninfected) | (needs.totals & second) | needs.restarting

        # Only where a rate can set in all at once does a state need an instant to leave zero.
        has_switches = blueprint.has_switches or blueprint.boundaries.count > 0
        self._allows_instants = second or has_switches or blueprint.varies_in_time or has_kinks(blueprint.equations)

    def first_highest(self, z: jax.Array) -> jax.Array | None:
        """`highest` at the start."""
        followed = self._chained | self._measured
        if not followed.any():
            return None
        return jnp.where(followed, abs(z[0]), 0.0)

    def raised(self, highest: jax.Array | None, z: jax.Array) -> jax.Array | None:
        """`highest` after reaching z. For a state of a long chain, it stays at 0 while that state is negligible."""
        if highest is None:
            return None
        sizes = abs(z[0])
        all_infected = sum_over(abs(z), self._chained)[0]
        is_followed = jnp.where(self._chained, sizes > _NEGLIGIBLE * all_infected, self._measured)
        return jnp.where(is_followed & (sizes > highest), sizes, highest)

    def current(self, highest: jax.Array | None) -> jax.Array:
        """(column,): the floors, given how large the states have been."""
        floors = self._first_floors
        if highest is None:
            return floors
        if self._second:
            following = jnp.minimum(floors, _LOW_SHARE_OF_HIGHEST * highest + FLOOR)
            floors = jnp.where(self._measured, following, floors)
        # Once a state that matters when small has risen above its floor, it is followed down as the infected are.
        matters_when_small = self._needs.deep & ~self._needs.infected
        return jnp.where(matters_when_small & (highest > floors), FLOOR, floors)

    def during_step(self, highest: jax.Array | None, t0: jax.Array, t1: jax.Array) -> jax.Array:
        """(column,): the floors for one step. In an instant they are as high as the population.

        However short a step is, a state that leaves zero within it has a large relative error. Without this, the
        controller would shorten that step for ever.
        """
        floors = self.current(highest)
        if not self._allows_instants:
            return floors
        return jnp.where(self.is_instant(t0, t1), self.population, floors)

    def with_chain_excused(self, sizes: jax.Array, highest: jax.Array | None) -> jax.Array:
        """`sizes`, shaped as z, in which a state of a long chain that has not yet filled is at least negligible."""
        if not self._chained.any():
            return sizes
        assert highest is not None
        is_still_empty = self._chained & (highest == 0)
        negligible = _NEGLIGIBLE * sum_over(sizes, self._chained)[:, None]
        return sizes + jnp.where(is_still_empty, negligible, 0.0)

    def is_instant(self, t0: jax.Array, t1: jax.Array) -> jax.Array:
        """Whether a step is so short that moving a state's course by its length would change no output."""
        return t1 - t0 <= _INSTANT * (abs(t0) + self._first_step)

    def is_negative(self, z: jax.Array) -> jax.Array:
        """Whether a state that should not be is below zero, by more than the solver's error explains."""
        return (self._needs.unsigned & (z[0] < self._lowest_allowed)).any()

    def were_too_high(self, highest: jax.Array | None, t: Time, z: jax.Array, mode: Mode) -> jax.Array:
        """After the first try: whether a total or a subject stayed so small that errors below a floor could matter."""
        floors = self._first_floors
        totals = abs(z[0])
        if highest is not None:
            # One that has been above its floor, and was then emptied, is as accurate as the states that feed it.
            totals = jnp.where(self._needs.restarting, highest, totals)
        a_total_is_below = (self._needs.totals & (totals != 0) & (totals < floors)).any()
        if highest is None or not self._measured.any():
            return a_total_is_below

        stayed_below = (highest > 0) & (highest < floors) & ~self._needs.infected
        subjects = self._needs.subjects
        reached = self._system.plain_subjects(subjects, t, highest, mode)
        at_floors = self._system.plain_subjects(subjects, t, jnp.where(stayed_below, floors, highest), mode)
        noticeable = _NOTICEABLE_CHANGE * jnp.minimum(abs(reached), abs(at_floors))
        return a_total_is_below | (abs(at_floors - reached) > noticeable).any()

    def _high_floors(self, start: jax.Array) -> jax.Array | float:
        if self._atol is not None:
            return self._atol / self._rtol
        own_size = jnp.where(start > 0, start, self.population)
        return _HIGH_SHARE * jnp.minimum(self.population, _ROOM_TO_GROW * own_size)

    def _low_floors(self, y: jax.Array, mode: Mode) -> jax.Array:
        """For a state that starts empty, the expected size is the most cautious of three guesses."""
        span = self._system.blueprint.problem.time
        start = abs(y)
        seed = jnp.where(self._needs.infected, start, 0.0).sum()
        at_first_rate = abs(self._system.plain_rates(span.start, y, mode)) * span.length
        expected = jnp.where(start > 0, start, _least_positive(self.population, seed, at_first_rate))

        floors = jnp.minimum(_LOW_SHARE_OF_POPULATION * self.population, _LOW_SHARE_OF_EXPECTED * expected)
        if self._atol is not None:
            floors = jnp.minimum(floors, self._atol / self._rtol)
        return floors

    def _lowest_not_negative(self) -> jax.Array:
        if self._atol is not None:
            return -jnp.maximum(_NEGATIVE_SHARE * self.population, self._atol)
        share = jnp.maximum(_NEGATIVE_SHARE, _NEGATIVE_SHARE_OF_RTOL * self._rtol)
        return -share * self.population


def _least_positive(*sizes: jax.Array) -> jax.Array:
    positive = [jnp.where(size > 0, size, jnp.inf) for size in sizes]
    return functools.reduce(jnp.minimum, positive)
