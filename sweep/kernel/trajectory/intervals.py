"""Integrals from one saved time to the next, such as daily cases.

Late in an epidemic, the difference of two running totals would be round-off. So these integrals have columns of their
own in z, which start each step at 0. What earlier steps have added since the last saved time is carried beside z, as C.
With Q for the dense output of such a column:

    at the step's first saved time t        the result is C + Q(t)
    at each further one                     it is Q(t) - Q(the saved time before t)
    at the step's end t1                    C gains Q(t1), or becomes Q(t1) - Q(the step's last saved time)

So nothing is subtracted that is larger than the integral over one step, and errors are controlled beside that size.
Steps do not stop at saved times. No rate reads the columns, so the method need not be started again.
"""

# diffrax declares wider types than it passes to this solver, and than this solver passes back to it.
# mypy: disable-error-code="override, arg-type"

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Time
from .blueprint import Blueprint
from .control import StepReport
from .stepper import SolverState, Stepper, ZAndMode
from .switches import Instant

# Of the spacing. Saved times that are even to this share count as even, since they were rounded to 14 digits.
_UNEVENNESS = 1e-8


class Intervals:
    """The saved times of a problem, for looking up. If they are evenly spaced, that takes no search.

    observe_from: the end of the burn-in, if there is one.
    first_end: the end of the first interval that has a length; infinite if there is none.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        span = blueprint.problem.time
        self._first_column = int(blueprint.interval_columns.argmax())
        self.observe_from = span.observe_from
        self._times = span.saved
        self._times_and_never = np.append(span.saved, np.inf)
        self.first_end = float(self._times_and_never[self._times_and_never > span.observed.start][0])

        self._spacing: float | None = None
        gaps = np.diff(span.saved)
        if gaps.size and np.allclose(gaps, gaps.mean(), rtol=_UNEVENNESS, atol=0):
            self._spacing = float(gaps.mean())

    def split(self, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The other columns of z, and those of the integrals."""
        return z[:, : self._first_column], z[:, self._first_column :]

    def around(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The last saved time up to and including `t`, and the first after it."""
        times = jnp.asarray(self._times_and_never)
        count = self._count_up_to(t)
        return times[jnp.maximum(count - 1, 0)], times[count]

    def before(self, saved_time: jax.Array) -> jax.Array:
        """The saved time before this one. For the first it is some number."""
        if self._spacing is not None:
            return saved_time - self._spacing
        return jnp.asarray(self._times)[jnp.maximum(self._count_up_to(saved_time) - 2, 0)]

    def _count_up_to(self, t: jax.Array) -> jax.Array:
        """It compares `t` with the very floats that diffrax does, so the two agree on which have been saved."""
        times = jnp.asarray(self._times)
        if self._spacing is None:
            return jnp.searchsorted(times, t, side="right")
        position = jnp.clip((t - self._times[0]) * (1 / self._spacing), 0, len(self._times) - 1)
        nearest = (position + 0.5).astype(int)
        return nearest + (times[nearest] <= t)


class IntervalState(NamedTuple):
    of_stepper: SolverState
    next_end: jax.Array  # the saved time at which the interval that is under way ends
    carried: jax.Array  # C, as (row, element)


class _SinceLastSaved(diffrax.AbstractLocalInterpolation):
    """The stepper's dense output, for saved times only."""

    t0: Time  # type: ignore[misc]
    t1: Time  # type: ignore[misc]
    of_stepper: diffrax.AbstractLocalInterpolation
    intervals: Intervals
    first_end: jax.Array  # the step's first saved time, if it has any
    carried: jax.Array

    def evaluate(self, t0: Time, t1: None = None, left: bool = True) -> ZAndMode:
        z, mode = self.of_stepper.evaluate(t0)
        earlier, _ = self.of_stepper.evaluate(self.intervals.before(t0))
        others, in_step = self.intervals.split(z)
        _, before = self.intervals.split(earlier)
        in_interval = in_step + jnp.where(t0 > self.first_end, -before, self.carried)
        return jnp.concatenate([others, in_interval], axis=1), mode


class IntervalSolver(diffrax.AbstractAdaptiveSolver):
    """`stepper`, with the sums at the top of this module."""

    stepper: Stepper
    intervals: Intervals
    term_structure: ClassVar[type] = diffrax.AbstractTerm

    @property
    def interpolation_cls(self) -> Callable[..., _SinceLastSaved]:
        def interpolation(
            t0: Time, t1: Time, first_end: jax.Array, carried: jax.Array, **of_stepper: Any
        ) -> _SinceLastSaved:
            inner = self.stepper.interpolation_cls(t0=t0, t1=t1, **of_stepper)
            return _SinceLastSaved(t0, t1, inner, self.intervals, first_end, carried)

        return interpolation

    def func(self, terms: diffrax.AbstractTerm, t0: Time, y0: ZAndMode, args: Instant) -> ZAndMode:
        return self.stepper.func(terms, t0, y0, args)

    def init(self, terms: object, t0: Time, t1: Time, y0: ZAndMode, args: Instant) -> IntervalState:
        of_stepper = self.stepper.init(terms, t0, t1, y0, args)
        _, integrals = self.intervals.split(y0[0])
        return IntervalState(of_stepper, jnp.asarray(self.intervals.first_end, float), jnp.zeros_like(integrals))

    def step(
        self,
        terms: object,
        t0: jax.Array,
        t1: jax.Array,
        y0: ZAndMode,
        args: Instant,
        solver_state: IntervalState,
        made_jump: object,
    ) -> tuple[ZAndMode, StepReport, dict[str, Any], IntervalState, diffrax.RESULTS]:
        of_stepper, first_end, carried = solver_state
        (z, mode), report, dense, of_stepper, result = self.stepper.step(terms, t0, t1, y0, args, of_stepper, made_jump)

        ends_an_interval = first_end <= t1
        last_saved, next_saved = self.intervals.around(t1)
        at_last_saved, _ = self.stepper.interpolation_cls(t0=t0, t1=t1, **dense).evaluate(last_saved)
        _, counted = self.intervals.split(at_last_saved)
        kept = jnp.where(ends_an_interval, -counted, carried)
        if self.intervals.observe_from is not None:
            # The switch at the end of the burn-in empties the columns of z, but knows nothing of C.
            kept = jnp.where(t0 < self.intervals.observe_from, 0.0, kept)

        others, in_step = self.intervals.split(z)
        emptied = jnp.concatenate([others, jnp.zeros_like(in_step)], axis=1)
        solver_state = IntervalState(of_stepper, jnp.where(ends_an_interval, next_saved, first_end), kept + in_step)
        return (emptied, mode), report, {**dense, "first_end": first_end, "carried": carried}, solver_state, result
