"""1,000 simulated outbreaks, each fitted by maximum likelihood, against a loop of SciPy fits on every core."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray
from scipy import stats

import sweep

from .. import report
from ..cores import CORES, on_cores
from ..peers import scipy_fits
from ..peers.scipy_fits import DAYS, POPULATION, RANGES
from ..running import finished, measure
from ..timing import Measured, race, seconds_of

_OUTBREAKS = 1000
_TIMED_A_CORE = 6  # of the peers' fits
_WORSE = 1e-5  # in the log likelihood


def _field(t: Any, y: Any, p: Any) -> dict[str, Any]:
    infections = p.beta * y.S * y.I / POPULATION
    return {"S": -infections, "I": infections - p.gamma * y.I}


def run() -> None:
    generator = np.random.default_rng(0)
    truth = generator.uniform([1.3, 0.3], [2.5, 0.6], (_OUTBREAKS, 2))
    counts = generator.poisson([scipy_fits.course(*pair) for pair in truth])
    outbreak, day = np.indices(counts.shape).reshape(2, -1)
    entries = {
        "model": sweep.Model(_field, {"S": POPULATION - 1.0, "I": 1.0}, {"beta": 1.0, "gamma": 0.5}),
        "time": {"end": int(DAYS[-1])},
        "fit": {
            "data": pd.DataFrame({"outbreak": outbreak, "time": DAYS[day], "ill": counts.ravel()}),
            "by": "outbreak",
            "observe": {"ill": {"of": "I", "noise": "poisson"}},
            "parameters": {name: {"uniform": list(ends)} for name, ends in RANGES.items()},
        },
    }
    with finished(entries) as (_, path), xarray.open_dataset(path) as cube:
        ours = np.array([[cube[f"fitted_{name}{end}"] for end in ("", "_low", "_high")] for name in RANGES])

    over_solve_ivp = functools.partial(scipy_fits.with_intervals, solve=scipy_fits.course_by_solve_ivp)
    timed = counts[: _TIMED_A_CORE * len(CORES)]
    entrants = race(
        measure(entries),
        _peer("SciPy over solve_ivp, 8 starts and profile intervals", over_solve_ivp, counts[: len(CORES)]),
        _peer("the same over odeint", scipy_fits.with_intervals, timed),
        _peer("over odeint, one start and no intervals", scipy_fits.from_one_start, timed),
    )
    report.compare("1,000 fits, each from 8 starts and with its profiles", *entrants)

    theirs = on_cores(scipy_fits.from_one_start, list(counts))
    gain = _log_likelihoods(ours[:, 0].T, counts) - _log_likelihoods(np.array(theirs), counts)
    report.figure("", "fits that end worse than SciPy's from one start", int((gain < -_WORSE).sum()))
    some = np.array(on_cores(scipy_fits.with_intervals, list(timed)))
    difference = abs(some / ours.transpose(2, 0, 1)[: len(some)] - 1).max()
    report.figure("", f"largest relative difference from SciPy's estimates and intervals, of {len(some)}", difference)
    is_covered = (ours[:, 1] <= truth.T) & (ours[:, 2] >= truth.T)
    report.figure("", "intervals that cover the truth", 100 * is_covered.mean(), "%")


def _peer(label: str, fit: Callable[[np.ndarray], np.ndarray], counts: np.ndarray) -> Measured:
    timed = list(counts)
    on_cores(scipy_fits.from_one_start, timed[: len(CORES)])  # starts the processes

    def speed() -> float:
        return len(timed) / seconds_of(lambda: on_cores(fit, timed))

    return Measured(label, speed(), speed)


def _log_likelihoods(estimates: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """By a solver far more accurate than either side's."""
    means = [scipy_fits.course(beta, gamma, rtol=1e-11) for beta, gamma in estimates]
    return stats.poisson.logpmf(counts, means).sum(axis=1)
