"""A map of the seasonal R0 of a closed SEIR model, over the amplitude and both rates."""

import itertools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep

from .. import report
from ..peers import tuning
from ..peers.seasonal_r0 import BETA, PERIOD, SeasonalLoop
from ..problems.probe import Probe, Results, random_probe
from ..running import measure
from ..timing import race

_POINTS = 64
_GRID = {
    "amplitude": np.linspace(0, 1, _POINTS),
    "sigma": np.linspace(0.2, 1, _POINTS),
    "gamma": np.linspace(0.1, 0.5, _POINTS),
}
_CELLS_COMPARED = 32
_PROMISE = 1e-6
_RTOLS = (3e-6, 1e-6, 3e-7, 1e-7)
_ATOLS = (1e-12, 1e-20)  # cases fall by many powers of ten in the low season, and come back
_LAST_STEPS = (1e-4, 1e-5)
_EXACT = SeasonalLoop(rtol=1e-12, atol=1e-30, last_step=1e-8)


@dataclass(frozen=True)
class _SeasonalProbe(Probe):
    """Judges R0 by the promise for a seasonal one."""

    def error(self, results: Results) -> float:
        errors = np.nan_to_num(abs(results["R0"] / self.truth["R0"] - 1), nan=np.inf)
        return float(errors.max() / _PROMISE)


def _model() -> sweep.Model:
    def new_infections(t: Any, y: Any, p: Any) -> dict[str, Any]:
        return {"E": p.beta * (1 + p.amplitude * jnp.cos(2 * jnp.pi * t / PERIOD)) * y.S * y.I}

    def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
        new = new_infections(t, y, p)["E"]
        return {"S": -new, "E": new - p.sigma * y.E, "I": p.sigma * y.E - p.gamma * y.I, "R": p.gamma * y.I}

    initial = {"S": 0.99, "E": 0.0, "I": 0.01, "R": 0.0}
    parameters = {"beta": BETA, "amplitude": 0.5, "sigma": 0.5, "gamma": 0.2}
    return sweep.Model(field, initial, parameters, infected=["E", "I"], new_infections=new_infections)


def run() -> None:
    drawn = random_probe(_GRID, _CELLS_COMPARED, population=1.0)
    probe = _SeasonalProbe(drawn.grid, drawn.numbers, drawn.population, truth=_EXACT.solve(drawn.cells))
    own = measure({"model": _model(), "time": {"period": PERIOD}, "outputs": {"values": ["R0"]}}, probe)
    peer = tuning.fastest(list(itertools.starmap(SeasonalLoop, itertools.product(_RTOLS, _ATOLS, _LAST_STEPS))), probe)
    report.compare("seasonal R0 of an SEIR model", *race(own, tuning.measure(peer, probe)))
