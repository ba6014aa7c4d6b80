"""The vectorised estimators against SALib and against plain regressions."""

import numpy as np
import pytest
from SALib.analyze import sobol as salib_sobol
from scipy import stats

from sweep.indices import prcc, sobol
from sweep.indices.study import Study
from tests.support import close


def study(method, inputs, **settings):
    factors = {f"x{k}": {"uniform": {"low": 0, "high": 1}} for k in range(inputs.shape[1])}
    defaults = {
        "method": method,
        "factors": factors,
        "groups": {},
        "second_order": False,
        "resamples": 100,
        "confidence": 0.95,
        "seed": 7,
    }
    return Study(defaults | settings, inputs)


@pytest.mark.parametrize(
    ("points", "resamples", "second_order"), [(512, 100, False), (512, 33, True), (2**16, 70, False)]
)
def test_sobol_indices_and_intervals_are_salibs_to_round_off(points, resamples, second_order):
    runs = 8 if second_order else 5
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(points, 1, 2)) + rng.gamma(1, size=(points, runs, 2))).reshape(-1, 2) * [1, 1e-6] + [
        1e3,
        0,
    ]
    ours = sobol.estimate(
        study("sobol", np.zeros((len(values), 3)), second_order=second_order, resamples=resamples), values
    )
    for column in range(2 if points < 1000 else 1):
        problem = {"num_vars": 3, "names": list("abc")}
        theirs = salib_sobol.analyze(
            problem, values[:, column], calc_second_order=second_order, num_resamples=resamples, seed=7
        )
        for name, found in ours.items():
            upper = np.triu_indices(3, 1) if "S2" in name else slice(None)
            close(found[..., column][upper], theirs[name][upper], atol=1e-11)


def test_prcc_is_the_correlation_of_the_residuals_of_two_rank_regressions():
    rng = np.random.default_rng(1)
    x = rng.random((200, 4))
    y = np.round(np.exp(3 * x[:, 0]) - 5 * x[:, 1] * x[:, 2] + rng.normal(size=200))  # with ties
    ours, ranks = prcc.estimate(study("prcc", x), y[:, None]), stats.rankdata(np.column_stack([x, y]), axis=0)
    for k in range(4):
        others = np.column_stack([np.ones(200), np.delete(ranks[:, :4], k, axis=1)])
        residuals = ranks[:, [k, 4]] - others @ np.linalg.lstsq(others, ranks[:, [k, 4]])[0]
        r = np.corrcoef(residuals.T)[0, 1]
        close(ours["prcc"][k], r, rtol=1e-11)
        close(ours["prcc_p"][k], 2 * stats.t.sf(abs(r) * np.sqrt(195 / (1 - r * r)), 195), rtol=1e-8)
    assert not ours["turning"].any()
