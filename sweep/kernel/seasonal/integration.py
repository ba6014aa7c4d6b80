"""Follows the disease-free state through one period, and with it whatever else a `Passenger` describes.

The period is cut into *stretches* at every jump of the model and every switch of the timeline. diffrax solves each in a
variable s that runs from 0 to 1:

    t = begin + s length,        dz/ds = length dz/dt

So if a jump's time depends on a parameter, the derivatives follow from those of `begin` and `length`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values
from sweep.model.rewriting import rewritten

from ..linear import largest
from ..sparse.indexing import replaced
from ..trajectory.solve import without_checks_of_times
from .season import Season
from .steps import Packing, Stepper
from .timed import at_time

_GAP = 1e-12  # of the latest time: some thousands of floats, which covers the round-off in a jump's formula
_SHORTEST_STEP = 1e-14  # of a stretch. A solution that needs a shorter one has blown up
_MOST_GROWTH_OF_STEP = 4.0
_LARGEST_UNROLLED = 48  # an SEIR model in three groups has 42 unknowns
# A state's error is relative down to this share of the largest one. Below it, round-off in the rates would be seen.
_LEAST_SIZE = 1e-8


class Passenger(ABC):
    """Rows of numbers that are integrated beside the disease-free state. No row acts on another, or on that state."""

    @abstractmethod
    def rates(self, y: jax.Array, rows: jax.Array, p: Values) -> jax.Array:
        """The rate of change of the rows. `p` holds the time, and the parameters that are then in force."""

    @abstractmethod
    def allowed(self, before: jax.Array, after: jax.Array) -> jax.Array:
        """The largest error of each number in a step that takes the rows from `before` to `after`."""

    def pulsed(self, y: jax.Array, rows: jax.Array, pulse: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """The rows after the state `y` has become `pulse(y)`."""
        return rows


class Control(NamedTuple):
    """tolerance: of the disease-free state, relative.

    is_wanted: if false, no step is taken.
    largest_unrolled: up to so many unknowns, the stages of a step are written out. That runs about twice as fast,
        and takes longer to compile.
    """

    tolerance: jax.Array | float
    longest_step: jax.Array | float = np.inf
    is_wanted: jax.Array | bool = True
    largest_unrolled: int = _LARGEST_UNROLLED


class Arrival(NamedTuple):
    """The moving states and the rows at the end of the period. They mean nothing unless it was `reached`."""

    u: jax.Array
    rows: jax.Array
    reached: jax.Array


class _Progress(NamedTuple):
    t: jax.Array
    z: jax.Array
    counts: jax.Array  # of the timeline's switches
    steps: jax.Array
    is_sound: jax.Array
    is_over: jax.Array


def over_one_period(
    season: Season, p: Values, y: jax.Array, passenger: Passenger, rows: jax.Array, control: Control
) -> Arrival:
    """Where the whole state `y` and the `rows`, (row, column), go from the start of the period."""
    journey = _Journey(season, season.scheduled(p), y, passenger, Packing(season.moving.size, rows.shape), control)
    return journey.made(rows)


class _Journey:
    def __init__(
        self, season: Season, p: Values, y: jax.Array, passenger: Passenger, packing: Packing, control: Control
    ) -> None:
        self._season = season
        self._p = p
        self._y = y
        self._passenger = passenger
        self._packing = packing
        self._control = control
        self._gap = _GAP * max(abs(season.start), abs(season.end + season.period))

    def made(self, rows: jax.Array) -> Arrival:
        season = self._season
        progress = _Progress(
            t=jnp.asarray(season.start, float),
            z=self._packing.joined(self._y[season.moving], rows),
            counts=season.timeline.first_counts(self._p),
            steps=jnp.zeros((), int),
            is_sound=jnp.asarray(self._control.is_wanted),
            is_over=jnp.asarray(False),
        )
        last = lax.while_loop(lambda progress: progress.is_sound & ~progress.is_over, self._advanced, progress)
        u, rows = self._packing.split(last.z)
        return Arrival(u, rows, last.is_sound)

    def _whole(self, u: jax.Array) -> jax.Array:
        if not u.size:
            return self._y
        return replaced(self._y, self._season.moving, u)

    def _advanced(self, old: _Progress) -> _Progress:
        """After one more stretch, and the switch that ends it. No `minimum` is used, as a tie would mix derivatives."""
        season = self._season
        timeline = season.timeline
        end = jnp.asarray(season.end, float)
        is_over = jnp.asarray(True)

        firing = jnp.zeros(timeline.size, bool)
        if timeline.size:
            upcoming = timeline.upcoming(old.counts, self._p)
            firing = (np.arange(timeline.size) == jnp.argmin(upcoming)) & (upcoming <= season.end)
            due = jnp.where(firing, upcoming, 0.0).sum()
            is_over = ~firing.any()
            end = jnp.where(is_over, end, jnp.where(due < season.start, old.t, due))

        if season.has_own_jumps:
            jump = season.jumps.next_time(lambda t: self._in_force(t, old.counts), old.t, end, self._gap)
            comes_first = jump < jnp.inf
            end = jnp.where(comes_first, jump, end)
            firing &= ~comes_first
            is_over &= ~comes_first

        z, steps, is_solved = rewritten(self._stretch, without_checks_of_times)(old.t, end, old.z, old.counts)
        if season.interventions.pulses:
            z = self._pulsed(z, firing)
        steps += old.steps
        is_sound = is_solved & (steps <= season.most_steps)
        return _Progress(end, z, old.counts + firing, steps, is_sound, is_over)

    def _in_force(self, t: jax.Array, counts: jax.Array) -> Values:
        return self._season.timeline.parameters(t, counts, self._p)

    def _pulsed(self, z: jax.Array, firing: jax.Array) -> jax.Array:
        def pulse(y: jax.Array) -> jax.Array:
            return self._season.timeline.pulsed(y, firing, self._p)

        u, rows = self._packing.split(z)
        y = self._whole(u)
        return self._packing.joined(pulse(y)[self._season.moving], self._passenger.pulsed(y, rows, pulse))

    def _stretch(
        self, begin: jax.Array, end: jax.Array, z: jax.Array, counts: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """z at the end of the stretch, the number of steps, and whether they reached it."""
        season = self._season
        length = end - begin

        def rates(s: jax.Array, z: jax.Array, args: None) -> jax.Array:
            t = begin + s * length
            if season.has_own_jumps:  # round-off must not put the time beyond either jump
                inside = jnp.maximum(jnp.minimum(t, end - self._gap), begin + self._gap)
                t += lax.stop_gradient(inside - t)
            p = at_time(self._in_force(t, counts), t)
            u, rows = self._packing.split(z)
            y = self._whole(u)
            of_u = season.parts.rates(y, p)[season.moving] if u.size else u
            return length * self._packing.joined(of_u, self._passenger.rates(y, rows, p))

        longest = jnp.minimum(season.longest_step, self._control.longest_step)
        longest_share = lax.stop_gradient(longest / jnp.maximum(abs(length), longest))
        controller = diffrax.PIDController(
            rtol=0.0,
            atol=1.0,
            norm=_largest_share,
            dtmax=longest_share,
            dtmin=_SHORTEST_STEP,
            force_dtmin=False,
            factormax=_MOST_GROWTH_OF_STEP,
        )
        solution = diffrax.diffeqsolve(
            terms=diffrax.ODETerm(rates),  # type: ignore[arg-type]
            solver=Stepper(self._packing, self._allowed, season.is_stiff, z.size <= self._control.largest_unrolled),
            t0=0.0,
            t1=1.0,
            dt0=longest_share,
            y0=z,
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),
            max_steps=season.most_steps,
            throw=False,
        )
        assert solution.ys is not None
        return solution.ys[0], solution.stats["num_steps"], solution.result == diffrax.RESULTS.successful

    def _allowed(self, z0: jax.Array, z1: jax.Array) -> jax.Array:
        u0, rows0 = self._packing.split(z0)
        u1, rows1 = self._packing.split(z1)
        sizes = jnp.maximum(abs(u0), abs(u1)) + _LEAST_SIZE * largest(u1)
        of_rows = jnp.broadcast_to(self._passenger.allowed(rows0, rows1), rows0.shape)
        return self._packing.joined(self._control.tolerance * sizes, of_rows)


def _largest_share(shares: jax.Array) -> jax.Array:
    return abs(shares).max()
