"""The model's rates and dense Jacobians at many points, for everything that needs no integration in time.

The Jacobians come from `jax.jacfwd`, in full. The kernels' knowledge of which entries are 0 is not used. The time is
always 0.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.experiment.kinds import Of
from sweep.experiment.problem import Problem
from sweep.model.equations import Values

from .arrays import any_in_cell, finite_cells
from .cells import Setting
from .programs import Program

# One call takes as many points as have about this many entries in their Jacobians, up to `_MOST_LANES`.
_ENTRIES_A_CALL = 2**13
_MOST_LANES = 128
# In a model with more states, it pays to compile the rates once more, without their Jacobian.
_COSTLY_JACOBIAN = 100

# Two amounts that stand for "just above 0". A product of two of them is still a normal float.
_A_TRACE = 1e-100
_ALMOST_NOTHING = 1e-150
# A slope has reached its limit if it changes by less than this share between those two.
_AT_ITS_LIMIT = 1e-12
# A state is set to each of these to see whether any rate depends on it. NaN passes through all arithmetic, even a
# product with 0 or a saturated minimum. The two extremes pass through comparisons.
_TELLING_VALUES = (np.nan, 0.0, 1e100)


class Point(NamedTuple):
    """The model at several points, which lie along the first axis. [i, j] of a Jacobian is how state j acts on i."""

    rates: np.ndarray
    new: np.ndarray  # the new infections that enter each state
    jacobian: np.ndarray
    new_jacobian: np.ndarray
    observed: np.ndarray  # the subjects of `Slopes.observed`, end to end


def _observed_subjects(problem: Problem) -> dict[str, slice]:
    """Where in `Point.observed` each subject lies that is wanted at a state of rest. Rt has a method of its own."""
    found: dict[str, slice] = {}
    used = 0
    for output in problem.request.outputs:
        if output.stage == "trajectory" or output.kind.of is not Of.subject:
            continue
        subject = str(output.subject)
        if output.is_of_Rt or subject in found:
            continue
        size = math.prod(problem.subject_shape(subject))
        found[subject] = slice(used, used + size)
        used += size
    return found


class Slopes:
    """Evaluates the model. Everywhere, `y` is (point, state) and `parameters` is (point, column).

    is_infected, infected: the infected states, as a mask and as positions.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.size = setting.equations.size
        self.is_infected = setting.equations.infected
        self.infected = np.flatnonzero(self.is_infected)
        self.observed = _observed_subjects(setting.problem)

        affordable = max(_ENTRIES_A_CALL // self.size**2, 1)
        self._program = setting.program(
            f"slopes with {list(self.observed)}", self._everything, min(affordable, _MOST_LANES)
        )
        self._rates_alone: Program | None = None
        if self.size > _COSTLY_JACOBIAN:
            self._rates_alone = setting.program("rates", setting.equations.rates, len(_TELLING_VALUES))

    def _everything(self, t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        """The fields of one `Point`, end to end."""
        equations = self.setting.equations

        def flows_twice(y: jax.Array) -> tuple[jax.Array, jax.Array]:
            """Once to be differentiated, and once to be passed on."""
            flows = jnp.concatenate([equations.rates(t, y, p), equations.new_infections(t, y, p)])
            return flows, flows

        jacobians, flows = jax.jacfwd(flows_twice, has_aux=True)(y)
        observed = [equations.observe(name, t, y, p).ravel() for name in self.observed]
        return jnp.concatenate([flows, jacobians.ravel(), *observed])

    def _as_jax_has_it(self, y: np.ndarray, parameters: np.ndarray) -> Point:
        size = self.size
        ends = np.cumsum([size, size, size**2, size**2])
        results = self._program(0.0, y, parameters)
        rates, new, jacobian, new_jacobian, observed = np.split(results, ends, axis=1)
        square = (-1, size, size)
        return Point(rates, new, jacobian.reshape(square), new_jacobian.reshape(square), observed)

    def __call__(self, y: np.ndarray, parameters: np.ndarray) -> Point:
        """The model at `y`.

        A slope that is 0 times infinity at an empty state, as in I / (1 + sqrt(H)), is taken just beside that state.
        The empty infected states are moved too only if it does not help to move the others.
        """
        point = self._as_jax_has_it(y, parameters)
        for may_move in (~self.is_infected, np.ones(self.size, bool)):
            is_broken = any_in_cell(np.isnan(point.jacobian)) & finite_cells(y)
            if not is_broken.any():
                break
            broken = y[is_broken]
            moved = np.where(may_move & (broken == 0), _ALMOST_NOTHING, broken)
            beside = self._as_jax_has_it(moved, parameters[is_broken])
            point.jacobian[is_broken] = beside.jacobian
            point.new_jacobian[is_broken] = beside.new_jacobian
        return point

    def without_infection(self, y: np.ndarray) -> np.ndarray:
        """`y` with its infected states empty."""
        return np.where(self.is_infected, 0.0, y)

    def as_infection_vanishes(self, y: np.ndarray, parameters: np.ndarray) -> Point:
        """The model at a state without infection, with the slopes on the side where there is some.

        They differ from JAX's on a kink, as in minimum(I, beds) without beds. A slope that still changes so near to
        nothing, as that of I^1.1 does, is left as it is at nothing.
        """
        point = self(y, parameters)
        near = self(np.where(self.is_infected, _A_TRACE, y), parameters)
        nearer = self(np.where(self.is_infected, _ALMOST_NOTHING, y), parameters)
        return point._replace(
            jacobian=_limit(point.jacobian, near.jacobian, nearer.jacobian),
            new_jacobian=_limit(point.new_jacobian, near.new_jacobian, nearer.new_jacobian),
        )

    def counters(self, y: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """A mask of the *counters*: the uninfected states that no rate depends on, such as cumulative deaths.

        `y` and `parameters` are of a single point, at which no state is empty.
        """
        plain = self._as_jax_has_it(y[None], parameters[None])
        has_no_effect = (plain.jacobian[0] == 0).all(axis=0)
        is_counter = has_no_effect & ~self.is_infected

        # A slope of 0 may be only local, so each candidate is tried with other values.
        tries = (len(_TELLING_VALUES), 1)
        plain_rates = self._rates(np.tile(y, tries), np.tile(parameters, tries))
        for state in np.flatnonzero(is_counter):
            tried = np.tile(y, tries)
            tried[:, state] = _TELLING_VALUES
            rates = self._rates(tried, np.tile(parameters, tries))
            is_counter[state] = (rates == plain_rates).all()
        return is_counter

    def _rates(self, y: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        if self._rates_alone is None:
            return self._as_jax_has_it(y, parameters).rates
        return self._rates_alone(0.0, y, parameters)


def _limit(at_nothing: np.ndarray, near: np.ndarray, nearer: np.ndarray) -> np.ndarray:
    has_converged = abs(nearer - near) <= _AT_ITS_LIMIT * abs(near)
    return np.where(has_converged, nearer, at_nothing)
