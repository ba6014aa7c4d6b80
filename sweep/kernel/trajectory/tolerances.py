"""How large a step's error may be in each state.

Infected states, watched states and totals are held to a relative error: an absolute tolerance would erase a
small seed or a deep trough, and with it the timing of the wave that grows from it. The others are held to a
share of the population.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.experiment.spec import Problem

from ..linear import largest
from .system import System

# These three set how the tolerance is spent. tests/kernel/test_accuracy.py measures the errors that they lead to.
_POPULATION_SHARE = 0.05
_WATCHED_SHARE = 0.4  # a peak's derivative is read at the peak's time, and inherits that time's error
_TANGENT_SLACK = 4.0
_NEGLIGIBLE = 1e-20  # beside the other infected states; it lets a long chain of them start from zero
_ROUND_OFF = 1e-12


def _rough_reciprocal(x: jax.Array) -> jax.Array:
    """1 / x to 5%, for a positive x, by one subtraction on its bits. A division costs ten multiplications."""
    return lax.bitcast_convert_type(0x7FDE623822FC16E6 - lax.bitcast_convert_type(x, jnp.int64), jnp.float64)


def default_rtol(problem: Problem) -> float:
    """As loose as the promised accuracy of the requested outputs allows.

    Between its steps a solver is less accurate than at them, and the derivative of a time divides by a slope
    or a curvature, which magnifies that.
    """
    outputs = [output for output in problem.outputs if output.stage == "trajectory"]
    if any(o.kind in ("peak_time", "time_above") and o.name in problem.differentiated for o in outputs):
        return 1e-7
    return 7e-7 if any(o.kind in ("series", "time_above", "min") for o in outputs) else 4e-6


class Tolerances:
    def __init__(self, system: System, z: jax.Array, rtol: float, atol: float | None) -> None:
        layout, self.rtol = system.layout, rtol
        equations = layout.equations
        extra = z.shape[1] - equations.size
        first = abs(z[0])
        population = largest(first.sum())
        watched = [str(output.subject) for output in layout.outputs if output.kind in ("peak", "peak_time", "min")]
        self.infected = np.pad(equations.infected, (0, extra))
        relative = np.pad(equations.mask(watched) | (not equations.infected.any()), (0, extra), constant_values=True)
        self.shares = np.pad(
            np.where(equations.mask(watched), _WATCHED_SHARE if layout.directions else 1.0, 1.0),
            (0, extra),
            constant_values=1.0,
        )
        own = jnp.where(first > 0, first, population)
        loose = _POPULATION_SHARE * jnp.minimum(population, 10 * own) if atol is None else atol / rtol
        tight = jnp.minimum(_ROUND_OFF * population, 1e-6 * own)
        self.floor = jnp.where(self.infected, 1e-280, jnp.where(relative, tight, loose))
        self.unsigned = np.pad(~equations.signed, (0, extra))
        self.lowest = -max(1e-6, rtol / 4) * population if atol is None else -jnp.maximum(1e-6 * population, atol)
        # A derivative matters in proportion to value / parameter, which is what an index measures.
        stand_ins = jnp.array([1.0 if target.state is None else population for target in layout.directions])
        self.leverage = 1 / jnp.where(system.sizes == 0, stand_ins, abs(system.sizes))

    def scales(self, before: jax.Array, after: jax.Array) -> jax.Array:
        """Twice the tolerance of each entry of z, over rtol."""
        size = abs(before) + abs(after)
        size += jnp.where(self.infected, _NEGLIGIBLE * size[:, self.infected].sum(axis=1, keepdims=True), 0.0)
        values = size[:1] * self.shares + 2 * self.floor
        return jnp.concatenate(
            [values, _TANGENT_SLACK * (size[1:] + self.leverage[:, None] * (size[:1] + 2 * self.floor))]
        )

    def squared_norm(self, error: jax.Array, scales: jax.Array) -> jax.Array:
        """1 at the tolerance. A tangent that has become infinite is left to itself."""
        rows = jnp.square(error * _rough_reciprocal(scales)).sum(axis=1)
        tangents = jnp.where(rows[1:] < jnp.inf, rows[1:], 0.0).sum() / max(len(rows) - 1, 1)
        # Between the mean, in which one group's error could hide among many, and the sum.
        count = min(error.shape[1], math.sqrt(6 * error.shape[1]))
        return (rows[0] + tangents) * (4 / (self.rtol**2 * count))

    def is_negative(self, z: jax.Array) -> jax.Array:
        return (z[0][self.unsigned] < self.lowest).any()
