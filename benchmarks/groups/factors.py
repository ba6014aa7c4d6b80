"""What it costs to draw gamma and beta factors, whose quantiles SciPy finds by iteration."""

import numpy as np
from scipy import stats

from sweep.design import tabulated
from sweep.design.distributions import QUANTILE_FUNCTIONS

from .. import report
from ..timing import best_seconds

_POINTS = 2**18


def run() -> None:
    _against_scipy("gamma", stats.gamma(25, scale=0.2))
    _against_scipy("beta", stats.beta(12, 3))


def _against_scipy(name: str, law: stats.rv_continuous) -> None:
    shares = np.random.default_rng(0).random(_POINTS)

    def by_us() -> None:
        tabulated.log_of_gamma.cache_clear()  # so that making the spline is timed too
        tabulated.logit_of_beta.cache_clear()
        QUANTILE_FUNCTIONS[name](shares, mean=law.mean(), sd=law.std())

    ours = best_seconds(by_us)
    report.figure(f"2^18 values of a {name} factor", "time", 1000 * ours, " ms")
    report.figure("", "speed against SciPy's ppf", best_seconds(lambda: law.ppf(shares)) / ours)
