"""Chooses the length of the next step, and steps exactly onto each switch.

Let E be a step's error as a multiple of the tolerance (see `error_norm`). The step is kept if E < 1. Whether it is kept
or not, the next one's length is this one's times

    0.9 · E^(-0.7/k) · E_previous^(0.4/k),   held between 0.1 and 8,

where k is the method's order, and E_previous belongs to the last step that was kept. This is proportional-integral
control (Gustafsson 1991, ACM Trans. Math. Softw. 17, 533; Hairer and Wanner, Solving Ordinary Differential Equations
II, section IV.2). Late in an epidemic it is stability that limits the step, and not accuracy. A controller without
E_previous then swings between steps that are too long and too short, and many are rejected.

The powers are taken roughly, on the bits of the floats, which changes the factor by a few percent.
"""

# diffrax declares wider types for the arguments than it passes to this controller.
# mypy: disable-error-code="override"

import math
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import lax

from .arrays import Time

# As a share of the time span. Empirical; a poor guess costs only a few steps, since each may be 8 times the last.
FIRST_STEP = 3e-4

_SAFETY = 0.9  # aims below the tolerance, so that few steps are rejected
_PRESENT_GAIN = 0.7
_PREVIOUS_GAIN = 0.4
_LEAST_FACTOR = 0.1
_GREATEST_FACTOR = 8.0

# A solve has stalled when its step is a few floats of the time, or at t = 0 this tiny share of the first step.
_STALLED_SHARE_OF_TIME = 1e-15
_STALLED_SHARE_OF_FIRST_STEP = 1e-40

# Read as an integer, a positive float x is about _BITS_OF_ONE + 2^52 log2(x): exactly so at powers of two, and linear
# in x between them. Logarithms drop 16 of those 52 bits, and exponents are whole multiples of 2^-16. The product of
# the two is then an integer on the scale of a float's bits again.
_BITS_OF_ONE = 0x3FF0000000000000
_EXPONENT_BITS = 16
_LOGARITHM_OF_TWO = 2 ** (52 - _EXPONENT_BITS)
# E_previous counts as at least 2^-10, so that one step without any error does not shorten the next. The logarithm is
# that of its square.
_LEAST_PREVIOUS_LOGARITHM = -20 * _LOGARITHM_OF_TWO


class StepReport(NamedTuple):
    """What the stepper hands to the controller, where diffrax's own solvers hand an error estimate.

    diffrax turns a NaN in it into infinity, so a step that gives NaN is rejected and tried shorter.
    """

    squared_error: jax.Array  # E²
    next_switch: jax.Array  # after the switches that this step has fired; infinite if there is none
    # These two are None if the problem has no boundaries, and infinite if they do not apply to this step.
    aim: jax.Array | None = None  # the step is rejected, and the next must not be longer than this
    arrival: jax.Array | None = None  # the time at which the step reached a boundary, and the next one starts


class _Memory(NamedTuple):
    """What the controller carries from one step to the next."""

    previous_logarithm: jax.Array  # `_rough_logarithm` of E_previous²
    wanted_step: jax.Array  # as it was before a switch cut it short
    next_switch: jax.Array


def is_kept(squared_error: jax.Array) -> jax.Array:
    """Whether a step with this error is accepted."""
    return squared_error < 1


def just_before(time: jax.Array) -> jax.Array:
    """The float below `time`, at which a step ends if a switch is due at `time`."""
    return jnp.nextafter(time, -jnp.inf)


def _rough_logarithm(x: jax.Array) -> jax.Array:
    """About 2^36 log2(x), as an integer. It is too low by at most 0.09 in log2(x)."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    return (bits - _BITS_OF_ONE) >> _EXPONENT_BITS


class Controller(diffrax.AbstractStepSizeController):
    """A step stops one float short of a switch, and the next starts on it.

    So a series that is saved at the very time of a switch shows the state after it.
    """

    first_step: float
    longest_step: float
    first_switch: jax.Array | None  # None if the problem has no switches at all
    order: int

    def wrap(self, direction: object) -> "Controller":
        """Itself, since time only runs forwards here."""
        return self

    def init(
        self, terms: object, t0: Time, t1: Time, y0: object, dt0: None, args: object, func: object, error_order: object
    ) -> tuple[jax.Array, _Memory]:
        """The end of the first step, and a memory in which E_previous is 1."""
        step = jnp.minimum(self.first_step, self.longest_step)
        next_switch = self.first_switch
        if next_switch is None:
            next_switch = jnp.asarray(jnp.inf)
        end = jnp.minimum(t0 + step, just_before(next_switch))
        return end, _Memory(jnp.zeros((), int), step, next_switch)

    def adapt_step_size(
        self,
        t0: jax.Array,
        t1: jax.Array,
        y0: object,
        y1_candidate: object,
        args: object,
        y_error: StepReport,
        error_order: object,
        controller_state: _Memory,
    ) -> tuple[jax.Array, jax.Array, jax.Array, bool, _Memory, diffrax.RESULTS]:
        """Whether the step from t0 to t1 is kept, the start and the end of the next one, and what diffrax carries."""
        report = y_error
        memory = controller_state
        keep = is_kept(report.squared_error)
        if report.aim is not None:
            keep &= report.aim == jnp.inf

        logarithm = _rough_logarithm(report.squared_error)
        step = (t1 - t0) * self._factor(logarithm, memory.previous_logarithm)
        if isinstance(self.longest_step, jax.Array) or self.longest_step < math.inf:
            step = jnp.minimum(step, self.longest_step)
        remembered = jnp.maximum(logarithm, _LEAST_PREVIOUS_LOGARITHM)
        memory = memory._replace(previous_logarithm=jnp.where(keep, remembered, memory.previous_logarithm))

        start = jnp.where(keep, t1, t0)
        if self.first_switch is None:
            end = start + step
        else:
            has_arrived = keep & (t1 >= just_before(memory.next_switch))
            start = jnp.where(has_arrived, memory.next_switch, start)
            if report.arrival is not None:
                has_arrived |= report.arrival < jnp.inf
                start = jnp.where(report.arrival < jnp.inf, report.arrival, start)
            # The step onto a switch may have been very short, which is no reason for the next one to be.
            step = jnp.where(has_arrived, jnp.maximum(step, memory.wanted_step), step)
            next_switch = jnp.where(keep, report.next_switch, memory.next_switch)
            memory = memory._replace(wanted_step=step, next_switch=next_switch)
            end = jnp.minimum(start + step, just_before(next_switch))
            if report.aim is not None:
                end = jnp.minimum(end, start + report.aim)

        shortest = _STALLED_SHARE_OF_TIME * abs(start) + _STALLED_SHARE_OF_FIRST_STEP * self.first_step
        result = diffrax.RESULTS.where(step < shortest, diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful)
        made_jump = False  # the stepper restarts its method after a switch by itself
        return keep, start, end, made_jump, memory, result

    def _factor(self, logarithm: jax.Array, previous_logarithm: jax.Array) -> jax.Array:
        """The formula at the top of this module, from the rough logarithms of E² and E_previous²."""
        present_term = self._exponent(_PRESENT_GAIN) * logarithm
        previous_term = self._exponent(_PREVIOUS_GAIN) * previous_logarithm
        powers = lax.bitcast_convert_type(_BITS_OF_ONE - present_term + previous_term, jnp.float64)
        factor = _SAFETY * powers
        capped = jnp.where(factor > _GREATEST_FACTOR, _GREATEST_FACTOR, factor)
        return jnp.where(factor < _LEAST_FACTOR, _LEAST_FACTOR, capped)

    def _exponent(self, gain: float) -> int:
        """gain / k in multiples of 2^-16, and halved because it is applied to a squared error."""
        return round(gain / 2 * 2**_EXPONENT_BITS / self.order)
