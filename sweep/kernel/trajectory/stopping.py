"""Stops a solve at an end, and within a budget of steps, that are known only when the kernel runs.

diffrax needs its `max_steps` while tracing. It does take a traced end, but then cannot tell which way time runs, and
multiplies every rate and every saved time by that sign. So it is given no end and no budget, and the step size
controller sees to both.
"""

# diffrax declares wider types for the arguments than it passes to this controller.
# mypy: disable-error-code="override"

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from .arrays import Time
from .control import Controller

# A step that would end within this share of the end goes all the way, since the rest would be too short for dense
# output. diffrax allows 100 floats, which is about as much.
_SLIVER = 2.0**-46


class _Memory(NamedTuple):
    of_controller: Any
    steps_left: jax.Array


class Stopping(diffrax.AbstractStepSizeController):
    """`controller`, with no step beyond `end` and at most `budget` steps. For a solve up to infinity."""

    controller: Controller
    end: Time
    budget: jax.Array

    def wrap(self, direction: object) -> "Stopping":
        """Itself, since time only runs forwards here."""
        return self

    def init(self, terms: object, t0: Time, t1: Time, *others: Any) -> tuple[jax.Array, _Memory]:
        """The end of the first step, and the whole budget."""
        step_end, of_controller = self.controller.init(terms, t0, self.end, *others)
        return jnp.minimum(step_end, self.end), _Memory(of_controller, self.budget)

    def adapt_step_size(
        self, *arguments: Any
    ) -> tuple[jax.Array, jax.Array, jax.Array, bool, _Memory, diffrax.RESULTS]:
        """As the controller's. Once the end is reached, the next step starts at infinity, which ends diffrax's loop."""
        *of_step, memory = arguments
        decision = self.controller.adapt_step_size(*of_step, memory.of_controller)  # type: ignore[call-arg]
        keep, start, step_end, made_jump, of_controller, result = decision

        # After a rejected step, going all the way could repeat that step for ever.
        shortened_end = jnp.where(keep, self.end, start + 0.5 * (self.end - start))
        is_near_end = step_end > self.end - _SLIVER * jnp.abs(self.end)
        step_end = jnp.where(is_near_end, shortened_end, step_end)

        has_arrived = start >= self.end
        steps_left = memory.steps_left - 1
        is_spent = (steps_left <= 0) & ~has_arrived & (result == diffrax.RESULTS.successful)
        result = diffrax.RESULTS.where(is_spent, diffrax.RESULTS.max_steps_reached, result)
        start = jnp.where(has_arrived, jnp.inf, start)
        return keep, start, step_end, made_jump, _Memory(of_controller, steps_left), result
