"""Effective draws a second from the boarding school's posterior, for the parameter that has fewest.

Both sides count their warm-up and leave out compiling. The peer has a chain on each core, while episweep's one cell
uses one core.
"""

import copy
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sweep.cube.netcdf import as_dataset
from sweep.experiment.posterior import CHAINS, DRAWS
from sweep.experiment.reading import read
from sweep.search.posterior.diagnostics import diagnose

from .. import report
from ..cores import CORES
from ..ours import Entries
from ..peers import numpyro_nuts
from ..running import finished
from ..timing import Measured, race

_SHIPPED = read("boarding_school_fit")
_DATA = _SHIPPED.folder / "boarding_school.csv"
_PARAMETERS = ("beta", "gamma", "inverse_k")


def _our_draws() -> tuple[np.ndarray, float]:
    """(chain, draw, parameter), and the seconds that they took."""
    entries: Entries = copy.deepcopy(dict(_SHIPPED.entries))
    entries["fit"]["data"] = str(_DATA)
    with finished(entries) as (work, path):
        cube = as_dataset(path, lazily=False)
    return np.stack([cube[f"draws_{name}"].values for name in _PARAMETERS], axis=-1), work.seconds


def _speed(draws: np.ndarray, seconds: float) -> float:
    return float(diagnose(draws).ess.min()) / seconds


def run() -> None:
    days, in_bed = np.loadtxt(_DATA, delimiter=",", skiprows=2).T
    chain = numpyro_nuts.compiled_chain(days, in_bed)

    def their_draws() -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        with ThreadPoolExecutor(len(CORES)) as threads:
            draws = np.stack(list(threads.map(chain, range(len(CORES)))))
        return draws, time.perf_counter() - began

    _our_draws()  # the sampler is compiled when it is first used
    ours, our_seconds = _our_draws()
    theirs, their_seconds = their_draws()
    label = f"NumPyro's NUTS over diffrax, {len(CORES)} chains of {numpyro_nuts.WARM_UP} + {numpyro_nuts.DRAWS:,}"
    entrants = race(
        Measured(f"episweep, {CHAINS} chains of {DRAWS}", _speed(ours, our_seconds), lambda: _speed(*_our_draws())),
        Measured(label, _speed(theirs, their_seconds), lambda: _speed(*their_draws())),
    )
    report.compare("boarding-school posterior, in effective draws", *entrants)
    apart = abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / ours.std(axis=(0, 1))
    report.figure("", "largest difference of the two sides' means, in posterior standard deviations", apart.max())
