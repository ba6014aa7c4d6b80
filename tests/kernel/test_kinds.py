"""The steady stages compute each kind of output by its own function, and refuse what they do not know."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from sweep.experiment.kinds import KINDS
from sweep.experiment.problem import Output
from sweep.experiment.resolve import load_experiment
from sweep.kernel.stages import Stage
from sweep.kernel.steady.bifurcation_outputs import BIFURCATION
from sweep.kernel.steady.equilibrium_outputs import EQUILIBRIUM
from sweep.kernel.steady.outputs import STEADY_STAGES, steady_kernel
from sweep.kernel.steady.threshold_outputs import THRESHOLD
from tests import textbook
from tests.support import close, flags, solve

FUNCTIONS = {"threshold": THRESHOLD, "equilibrium": EQUILIBRIUM, "bifurcation": BIFURCATION}
STEADY_KINDS = [name for name, kind in KINDS.items() if kind.stage not in ("trajectory", "derived")]


def sis():
    """R0 = beta / gamma, and is undefined where gamma is 0, since the infection then never ends."""

    def equations(t, y, p):
        new = p.beta * y.S * y.I
        recovered = p.gamma * y.I
        return {"S": recovered - new, "I": new - recovered}, {"I": new}

    return textbook.model(equations, {"S": 0.9, "I": 0.1}, {"beta": 0.3, "gamma": 0.1}, ["I"])


@pytest.fixture(scope="module")
def problem():
    entries = {"model": sis(), "outputs": {"values": ["bifurcation_a"]}, "bifurcation": {"parameter": "beta"}}
    return load_experiment(entries).problem


@pytest.mark.parametrize("name", STEADY_KINDS)
def test_every_steady_kind_has_a_function(name):
    kind = KINDS[name]
    assert kind.stage in STEADY_STAGES
    assert kind in FUNCTIONS[kind.stage]


@pytest.mark.parametrize("stage", STEADY_STAGES)
def test_a_kind_without_a_function_raises_and_says_where_to_add_one(problem, stage):
    unknown = replace(KINDS["R0"], name="unheard_of", stage=stage)
    request = replace(problem.request, outputs=[Output("unheard_of", unknown)])
    kernel = Stage(replace(problem, request=request), stage).kernel()
    with jax.enable_x64(True), pytest.raises(LookupError, match=rf'"unheard_of".*steady\.{stage}_outputs'):
        jax.eval_shape(kernel, np.zeros(0))


def test_an_unknown_stage_raises(problem):
    with pytest.raises(LookupError, match='no stage "treshold"'):
        Stage(problem, "treshold").kernel()
    with pytest.raises(LookupError, match='"trajectory" is no steady stage'):
        steady_kernel(problem, "trajectory", second_try=False)


@pytest.mark.parametrize(
    ("name", "value", "status_without_R0"),
    [("R0", 3, "r0_undefined"), ("critical_beta", 0.1, "r0_undefined"), ("dfe_S", 1, "ok")],
)
def test_an_undefined_R0_shows_in_the_status_only_if_an_output_rests_on_it(name, value, status_without_R0):
    cube = solve(sis(), [name], grid={"gamma": [0.1, 0]})
    close(cube[name][0], value, rtol=1e-12)
    assert flags(cube) == ["ok", status_without_R0]
