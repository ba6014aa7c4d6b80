"""Gamma, beta and discrete factors: their values against SciPy's, their indices against closed forms, and refusals."""

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.design.distributions import quantiles
from sweep.design.sampling import SAMPLERS
from sweep.experiment.resolve import load_experiment
from sweep.experiment.sections.sample import from_record
from sweep.indices.estimators import ESTIMATORS
from sweep.indices.study import Responses, Study
from tests import textbook
from tests.support import close, slow_on_xla, solve

SKEWED = {"beta": {"gamma": {"mean": 1, "sd": 1.2}}, "theta": {"beta": {"mean": 0.8, "sd": 0.1}}}
CHOICE = {"phi": {"choice": [0.6, 0, 0.3], "weights": [1, 2, 1]}}
CHOICE_VARIANCE = (0.36 + 0.09) / 4 - 0.225**2


def load(factors, **sample):
    section = {"method": "latin", "n": 1024, "factors": factors} | sample
    return load_experiment({"model": "sveirs", "outputs": {"values": ["R0"]}, "sample": section})


def runs_of(sample):
    return SAMPLERS[sample.method](sample)(0, sample.settings.n * sample.runs_per_point)


def indices_of_sum(factors, slopes, **settings):
    """As a stored cube would give them, for a response that is linear in the factors."""
    sample = from_record(load(factors, **settings).resolved["sample"])
    inputs = runs_of(sample).T
    derivatives = np.broadcast_to(slopes, (len(inputs), 1, len(slopes)))
    responses = Responses((inputs @ slopes)[:, None], derivatives)
    return {name: values[:, 0] for name, values in ESTIMATORS[sample.method](Study(sample, inputs), responses).items()}


@pytest.mark.parametrize("seed", range(12))
def test_quantiles_are_scipys_for_any_shape(seed):
    rng = np.random.default_rng(seed)
    a, b = 10 ** rng.uniform(-2, 4, 2)
    shares = np.concatenate([rng.random(200), [1e-8, 1 - 1e-6]])
    factors = load({"beta": {"gamma": {"shape": a, "scale": 3}}, "theta": {"beta": {"a": a, "b": b}}}).sample.factors
    close(quantiles(factors[0], shares), stats.gamma.ppf(shares, a, scale=3), rtol=1e-8, atol=1e-290)
    close(quantiles(factors[1], shares), stats.beta.ppf(shares, a, b), rtol=1e-8, atol=1e-290)
    for factor in factors:
        close(quantiles(factor, np.array([0.0, 1.0])), factor.extent, rtol=1e-8, atol=1e-290)


@pytest.mark.parametrize("method", ["sobol", "latin", "fast"])
def test_a_run_has_the_same_bits_in_any_shard(method):
    sample = load(SKEWED | CHOICE, method=method).sample
    whole = runs_of(sample)
    for start, stop in [(0, 1), (1, 4), (7, 500), (333, 1024)]:
        assert SAMPLERS[sample.method](sample)(start, stop).tobytes() == whole[:, start:stop].tobytes()


def test_a_choice_is_drawn_by_its_weights_however_it_is_written():
    experiment = load(CHOICE)
    values, counts = np.unique(runs_of(experiment.sample), return_counts=True)
    assert (values.tolist(), counts.tolist()) == ([0, 0.3, 0.6], [512, 256, 256])
    inside = {"phi": {"choice": {"values": [0, 0.3, 0.6, 0.9], "weights": [2, 1, 1, 0]}}}
    assert load(inside).resolved == experiment.resolved
    _, counts = np.unique(runs_of(load({"phi": {"choice": [0, "1/2"]}}).sample), return_counts=True)
    assert counts.tolist() == [512, 512]


def test_indices_of_a_sum_are_its_shares_of_the_variance():
    slopes = np.array([0.2, 2, 1])
    variances = slopes**2 * [1.2**2, 0.1**2, CHOICE_VARIANCE]
    shares = variances / variances.sum()
    sobol = indices_of_sum(SKEWED | CHOICE, slopes, method="sobol", n=2**13)
    close([sobol["S1"], sobol["ST"]], [shares, shares], atol=0.01)
    dgsm = indices_of_sum(SKEWED, slopes[:2], method="dgsm", n=2**14)
    close(dgsm["dgsm"], variances[:2] / variances[:2].sum(), rtol=0.01)
    prcc = indices_of_sum(SKEWED | CHOICE, slopes * [1, 1, -1], method="prcc")
    assert prcc["prcc"][2] < -0.7 and not prcc["turning"].any()


@slow_on_xla
def test_a_whole_study_and_its_report(here, backend):
    model = textbook.algebraic(lambda beta, theta, phi: beta + theta + phi, ["beta", "theta", "phi"])
    cube = solve(model, ["final_y"], end=1, sample={"n": 4096, "factors": SKEWED | CHOICE}, backend=backend)
    close(cube.final_y_mean, 1 + 0.8 + 0.225, rtol=2e-3)
    close(cube.final_y_ST.sel(factor="phi"), CHOICE_VARIANCE / (1.2**2 + 0.1**2 + CHOICE_VARIANCE), rtol=0.03)
    assert "choice: values [0, 0.3, 0.6], weights [2, 1, 1]" in sweep.report(cube, "report.html").read_text("utf-8")


def test_morris_steps_between_the_middles_of_equal_slices():
    levels = np.unique(runs_of(load(SKEWED, method="morris", n=40).sample)[1].round(9))
    close(levels, stats.beta.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8], 12, 3), atol=1e-8)


def test_a_method_that_has_no_meaning_for_a_choice_says_so():
    for method in ("morris", "dgsm"):
        with pytest.raises(sweep.InputError, match=f'"phi" is a choice of separate values, but {method} '):
            load(SKEWED | CHOICE, method=method)
    assert "but fast misses a tenth" in load(CHOICE, method="fast").notes[0]


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ({"gamma": [2, 3]}, "mean = ..., sd = ... }, or give shape and rate, or shape and scale"),
        ({"gamma": {"alpha": 2, "beta": 3}}, "shape and rate"),
        ({"gamma": {"shape": 2, "rate": 0}}, "above 0"),
        ({"gamma": {"mean": -1, "sd": 1}}, "lies above 0"),
        ({"gamma": {"mean": 0.5, "sd": 0}}, "no spread"),
        ({"gamma": {"mean": 0.5, "sd": 1e-200}}, "too narrow"),
        ({"gamma": {"mean": 1e-9, "sd": 1}}, "so wide"),
        ({"gamma": {"mean": 0.5, "sd": 0.2}}, "for a share from 0 to 1 the distribution beta"),
        ({"beta": {"mean": 80, "sd": 10}}, "Give 80% as 0.8"),
        ({"beta": {"mean": 0.8, "sd": 0.5}}, "below 0.4"),
        ({"choice": []}, "needs a list"),
        ({"choice": 0.5}, "needs a list"),
        ({"choice": [0.5]}, "nothing to choose"),
        ({"choice": [0, 0, 1]}, "more than once"),
        ({"choice": [0, 2]}, "Remove that value"),
        ({"choice": [0, 1], "weights": [1]}, "needs 2 weights"),
        ({"choice": [0, 1], "weights": [1, -1]}, "none below 0"),
        ({"choice": [0, 1], "prob": [1, 1]}, 'Did you mean "weights"?'),
    ],
)
def test_a_factor_that_cannot_be_drawn_is_refused(written, said):
    with pytest.raises(sweep.InputError, match=r'\[sample.factors\] "phi"') as caught:
        load({"phi": written})
    assert said in str(caught.value)
