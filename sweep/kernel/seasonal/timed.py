"""A model's compartments at any time, and not only at time 0.

The time is passed among the parameters. So all that `steady` does with a model's rates, such as leaving out imports
and taking slopes at an empty state, serves here too.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from sweep.experiment.problem import Problem
from sweep.model.equations import Values
from sweep.model.imports import importing, zeroed
from sweep.model.probing import Probe, ordinary_values

from ..steady.compartments import Compartments
from ..steady.edges import Rates

_TIME = "the time"  # no name of a user's has a space
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_PROBED_TIMES = 24


def at_time(p: Values, t: ArrayLike) -> Values:
    """The values with which `TimedCompartments` gives the rates at the time `t`."""
    return p | {_TIME: jnp.asarray(t, float)}


def scattered(count: int) -> np.ndarray:
    """Shares of a period that fill it evenly, and keep step with no shorter cycle: multiples of the golden ratio."""
    return np.arange(1, count + 1) * _GOLDEN_RATIO % 1


class TimedCompartments(Compartments):
    """Its rates take values from `at_time`.

    busiest_time: one at which as many routes of infection are open as at any that was probed.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.period is not None
        times = problem.time.start + problem.period * scattered(_PROBED_TIMES)
        # Transmission may be off for part of the period, and imports may come in one season only.
        probes = [Probe(self.equations, self.probe.p, t) for t in times]
        self.has_fixed_imports = any(importing(probe).any() for probe in probes)
        self._probes = sorted(probes, key=_closed_routes)
        self.busiest_time = self._probes[0].t

    @functools.cached_property
    def origins(self) -> np.ndarray:
        """As for any model, but a state that has no origin in one season takes that of another."""
        declared = self.equations.model.parameters
        all_moved = zeroed(ordinary_values(declared, self.probe.p, declared), self.import_parameters)
        probes = [*self._probes, Probe(self.equations, all_moved, self.busiest_time)]

        found = np.zeros((self.equations.size, self.equations.size))
        for probe in probes:
            has_origin = found.sum(axis=0) > 0
            if has_origin[self.infected].all():
                break
            found = np.where(has_origin, found, probe.origins)
        return found

    def _prepared(self, function: Callable[[float, jax.Array, Values], jax.Array]) -> Rates:
        def at_given_time(_: float, y: jax.Array, p: Values) -> jax.Array:
            return function(p[_TIME], y, p)

        return super()._prepared(at_given_time)


def _closed_routes(probe: Probe) -> int:
    new = probe.equations.evaluate(probe.point, probe.p, probe.t)["new"]
    return int((new == 0).sum())
