"""Priors against SciPy's densities, and the diagnostics against theory."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

from sweep.experiment.distributions import DISTRIBUTIONS
from sweep.experiment.posterior import Prior
from sweep.experiment.spec import Factor
from sweep.model.targets import Target
from sweep.search.posterior import transition
from sweep.search.posterior.diagnostics import diagnose
from sweep.search.posterior.priors import DENSITIES, Priors
from tests.support import close

INF = np.inf
LAWS = [
    ("uniform", {"low": 1, "high": 3}, (1, 3), stats.uniform(1, 2)),
    ("loguniform", {"low": 0.01, "high": 30}, (0.01, 30), stats.loguniform(0.01, 30)),
    ("normal", {"mean": 1000, "sd": 2}, (-INF, INF), stats.norm(1000, 2)),
    ("normal", {"mean": -1, "sd": 0.5}, (0, INF), stats.norm(-1, 0.5)),
    ("normal", {"mean": 0.9, "sd": 0.5}, (-INF, 1), stats.norm(0.9, 0.5)),
    ("truncnormal", {"mean": 1, "sd": 2, "low": 0, "high": 2}, (0, 2), stats.norm(1, 2)),
    ("lognormal", {"meanlog": -1, "sdlog": 0.7}, (0, 1), stats.lognorm(0.7, scale=np.exp(-1))),
    ("trunclognormal", {"meanlog": 0, "sdlog": 1, "low": 0.5, "high": 9}, (0.5, 9), stats.lognorm(1)),
    ("triangular", {"low": 1, "mode": 2, "high": 5}, (1, 5), stats.triang(0.25, 1, 4)),
    ("triangular", {"low": 1, "mode": 1, "high": 5}, (1, 5), stats.triang(0, 1, 4)),
    ("gamma", {"mean": 0.2, "sd": 0.2}, (0, INF), stats.expon(scale=0.2)),
    ("gamma", {"mean": 6, "sd": 3}, (2, INF), stats.gamma(4, scale=1.5)),
    ("beta", {"mean": 0.8, "sd": 0.1}, (0, 1), stats.beta(12, 3)),
]


def test_every_continuous_distribution_is_a_prior_and_is_tested():
    continuous = {name for name, row in DISTRIBUTIONS.items() if not row.is_discrete}
    assert DENSITIES.keys() == continuous == {name for name, *_ in LAWS}


@pytest.mark.parametrize(("name", "arguments", "ends", "law"), LAWS)
def test_positions_have_the_density_of_the_law_between_the_ends(name, arguments, ends, law):
    priors = Priors([Prior(Factor(Target("x", "x"), name, arguments), *ends)])
    positions = np.linspace(-12, 12, 24_000)
    values, stretch, log_density, slope = (each[:, 0] for each in priors.at(positions[:, None]))
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), positions, initial=0)
    below, above = law.cdf(ends)
    close(mass / mass[-1], (law.cdf(values) - below) / (above - below), atol=1e-4)

    middle = abs(positions) < 2
    close(stretch[middle], np.gradient(values, positions)[middle], rtol=1e-4)
    assert np.quantile(abs(slope - np.gradient(log_density, positions))[middle], 0.999) < 1e-3
    quartiles = priors.positions_at(np.array([[0.25], [0.75]]))[:, 0]
    close(np.interp(quartiles, positions, mass / mass[-1]), [0.25, 0.75], atol=1e-3)


def autoregressive(correlation, seed=0):
    noise = np.random.default_rng(seed).standard_normal((8, 4200, 1))
    return signal.lfilter([1], [1, -correlation], noise, axis=1)[:, 200:]


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.5, 0.9])
def test_the_effective_size_of_an_autoregression_is_the_theory_s_whatever_the_tails(correlation):
    draws = autoregressive(correlation)
    found = diagnose(draws)
    close(found.ess, draws.size * (1 - correlation) / (1 + correlation), rtol=0.12)
    close(diagnose(np.exp(5 * draws)).ess, found.ess, rtol=1e-12)
    assert found.agree


def test_rhat_sees_a_shift_a_spread_a_drift_and_chains_that_stand_still():
    draws = autoregressive(0)
    is_first = (np.arange(8) == 0)[:, None, None]
    drift = np.linspace(0, 1, draws.shape[1])[:, None]
    for spoilt in (draws + is_first, draws * (1 + 2 * is_first), draws + drift, np.zeros_like(draws)):
        assert not diagnose(spoilt).agree


def test_an_error_in_the_density_comes_out_of_the_sampler_as_it_is():
    def density(positions):
        raise OSError("as it is")

    points = transition.Points(np.zeros((4, 1)), np.zeros(4), np.zeros((4, 1)))
    with pytest.raises(OSError, match="as it is"):
        transition.step(density, points, np.zeros((4, 2), np.uint32), np.ones(4), leapfrogs=2)
