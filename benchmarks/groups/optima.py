"""A map of optima: the shipped `least_mask_use`, over transmission and vaccine efficacy."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .. import report
from ..peers import tuning
from ..peers.least_masks import CAPACITY, DELTA, LeastMasks, peak
from ..problems.probe import Probe, Results, random_probe
from ..problems.system import END
from ..running import measure
from ..timing import race

_POINTS = 64
_GRID = {"beta": np.linspace(0.1, 1, _POINTS), "theta": np.linspace(0.3, 1, _POINTS)}
_EXPERIMENT = {
    "model": "sveirs",
    "parameters": {"delta": DELTA},
    "time": {"end": END},
    "optimize": {"minimize": "phi", "over": {"phi": [0, 1]}, "subject_to": {"peak_I": {"max": CAPACITY}}},
}
_CELLS_COMPARED = 24
_PROMISE = 1e-5  # in the mask use
_RTOLS = (1e-5, 1e-6, 1e-7)
_STEPS = (1e-4, 1e-6)
_FINE_TIMES = np.linspace(0, END, 10_001)


@dataclass(frozen=True)
class _OptimaProbe(Probe):
    def error(self, results: Results) -> float:
        errors = np.nan_to_num(abs(results["optimal_phi"] - self.truth["optimal_phi"]), nan=np.inf)
        return float(errors.max() / _PROMISE)


def _exact(beta: float, theta: float) -> float:
    def excess(phi: float) -> float:
        return peak(beta, phi, theta, 1e-11, _FINE_TIMES) - CAPACITY

    return 0.0 if excess(0) <= 0 else brentq(excess, 0, 1, xtol=1e-9)


def run() -> None:
    drawn = random_probe(_GRID, _CELLS_COMPARED, population=1.0)
    truth = {"optimal_phi": np.array(list(itertools.starmap(_exact, drawn.cells.tolist())))}
    probe = _OptimaProbe(drawn.grid, drawn.numbers, drawn.population, truth=truth)
    own = measure(_EXPERIMENT, probe)
    peer = tuning.fastest(list(itertools.starmap(LeastMasks, itertools.product(_RTOLS, _STEPS))), probe)
    report.compare("least mask use under a capacity, 64 by 64", *race(own, tuning.measure(peer, probe)))
