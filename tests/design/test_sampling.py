"""The designs are SALib's, and any range of cells gets its own rows of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from SALib.sample import latin, sobol
from scipy import stats

from sweep.design.design import Design
from sweep.design.distributions import QUANTILE_FUNCTIONS, quantiles
from sweep.experiment.distributions import DISTRIBUTIONS
from sweep.experiment.resolve import load_experiment
from sweep.experiment.spec import Factor
from sweep.model.targets import Target
from tests.support import close

RANGES = {"beta": [0.5, 2], "phi": [0, 0.8], "theta": [0.5, 1]}
PROBLEM = {"num_vars": 3, "names": list(RANGES), "bounds": list(RANGES.values())}


def design(factors=None, grid=None, **sample):
    factors = factors or {name: {"uniform": ends} for name, ends in RANGES.items()}
    return Design(
        load_experiment(
            {
                "model": "sveirs",
                "grid": grid or {},
                "outputs": {"values": ["R0"]},
                "sample": {"factors": factors, **sample},
            }
        )
    )


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("groups", [None, ["other", "phi", "other"]])
def test_the_sobol_design_is_salibs(second_order, groups):
    theirs = sobol.sample(PROBLEM | ({"groups": groups} if groups else {}), 64, calc_second_order=second_order, seed=0)
    ours = design(n=64, second_order=second_order, groups={"other": ["beta", "theta"]} if groups else {})
    close(ours.inputs(0, len(theirs)).T, theirs, rtol=1e-15)


def test_the_latin_design_is_salibs():
    close(design(method="prcc", n=100, seed=3).inputs(0, 100).T, latin.sample(PROBLEM, 100, seed=3), rtol=1e-15)


CROSSED = {
    method: design(method=method, n=128, grid={"nu": [0.1, 0.2, 0.3], "delta": [0.01, 0.02]})
    for method in ("sobol", "dgsm", "morris", "fast", "latin")
}
WHOLE = {method: each.inputs(0, 768) for method, each in CROSSED.items()}


@given(st.sampled_from(list(CROSSED)), st.integers(0, 767), st.integers(1, 300))
def test_any_range_is_a_slice_of_the_whole(method, start, length):
    stop = min(start + length, 768)
    np.testing.assert_array_equal(CROSSED[method].inputs(start, stop), WHOLE[method][:, start:stop])


def test_the_last_axis_runs_fastest():
    np.testing.assert_array_equal(
        WHOLE["sobol"][3:, :7], [[0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.1], [0.01, 0.02] * 3 + [0.01]]
    )
    assert len(set(WHOLE["latin"][0, :6])) == 1


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ({"uniform": {"low": 1, "high": 3}}, stats.uniform(1, 2)),
        ({"loguniform": [1e-4, 0.1]}, stats.loguniform(1e-4, 0.1)),
        ({"normal": {"mean": 0.5, "sd": 0.05}}, stats.norm(0.5, 0.05)),
        ({"truncnormal": {"mean": 0.5, "sd": 0.5, "low": 0, "high": 2}}, stats.truncnorm(-1, 3, 0.5, 0.5)),
        ({"lognormal": {"meanlog": -1, "sdlog": 0.4}}, stats.lognorm(0.4, scale=np.exp(-1))),
        ({"triangular": {"low": 1, "mode": 2, "high": 5}}, stats.triang(0.25, 1, 4)),
        ({"gamma": {"mean": 5, "sd": 1}}, stats.gamma(25, scale=0.2)),
        ({"gamma": {"shape": 0.5, "rate": 4}}, stats.gamma(0.5, scale=0.25)),
        ({"gamma": {"shape": 2, "scale": 4}}, stats.gamma(2, scale=4)),
        ({"beta": {"mean": 0.8, "sd": 0.1}}, stats.beta(12, 3)),
        ({"beta": {"shape1": 0.5, "shape2": 2}}, stats.beta(0.5, 2)),
        ({"beta": {"alpha": 3, "beta": 7}}, stats.beta(3, 7)),
        ({"exponential": {"rate": 5}}, stats.expon(scale=0.2)),
        ({"exponential": {"mean": 5}}, stats.expon(scale=5)),
        ({"plusminus": 0.2}, stats.uniform(0.4, 0.2)),
    ],
)
def test_each_distribution_fills_its_strata(written, law):
    values = design({"gamma": written}, method="latin", n=500).inputs(0, 500)[0]
    assert np.floor(np.sort(law.cdf(values)) * 500).tolist() == list(range(500))


def test_a_truncated_lognormal_from_zero_is_the_lognormal_below_its_upper_end():
    written = {"trunclognormal": {"meanlog": -1, "sdlog": 0.4, "low": 0, "high": 0.5}}
    values = design({"gamma": written}, method="latin", n=500).inputs(0, 500)[0]
    law = stats.lognorm(0.4, scale=np.exp(-1))
    shares = law.cdf(values) / law.cdf(0.5)
    assert np.floor(np.sort(shares) * 500).tolist() == list(range(500))


def test_each_distribution_has_a_quantile_function_and_no_other_is_guessed():
    assert QUANTILE_FUNCTIONS.keys() == DISTRIBUTIONS.keys()
    unknown = Factor(Target("gamma", "gamma"), "weibull", {"low": 0.0, "high": 1.0})
    with pytest.raises(LookupError, match="has no quantile function"):
        quantiles(unknown, np.array([0.5]))
