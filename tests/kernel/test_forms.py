"""A general kernel is compiled once, and gives for any values what a kernel that is made for those values gives."""

import numpy as np
import pytest
from jax.scipy.special import digamma
from scipy.integrate import solve_ivp

import sweep
from sweep import Parameter, State
from sweep.base import activity
from sweep.base.status import Method, Status
from sweep.design.design import Design
from sweep.evaluator import Evaluator
from sweep.experiment.resolve import load_experiment
from sweep.kernel.forms.choice import Forms, is_long
from sweep.kernel.stages import stages
from sweep.kernel.steady.sharing import shared_compartments
from tests import textbook
from tests.support import close, solve

AGE = ["age"]


def new_infections(t, y, p):
    return {"I": p.beta * y.S * (p.contacts @ y.I) + p.travel * y.S}


def field(t, y, p):
    new = new_infections(t, y, p)["I"]
    return {"S": p.waning * y.R - new, "I": new - p.gamma * y.I, "R": p.gamma * y.I - p.waning * y.R}


TOWNS = sweep.Model(
    field,
    dims={"age": ["young", "old"]},
    initial={"S": State([0.6, 0.39], dims=AGE), "I": State([0.01, 0], dims=AGE), "R": State(0, dims=AGE)},
    parameters={
        "beta": 0.5,
        "gamma": 0.2,
        "waning": 0.01,
        "travel": 0.0,
        "contacts": Parameter([[1.1, 0.3], [0.4, 0.9]], dims=AGE * 2),
    },
    infected=["I"],
    new_infections=new_infections,
)


def drawn(seed):
    """An experiment with random values, times, grid and interventions, and always the same outputs."""
    rng = np.random.default_rng(seed)
    values = {
        "beta": rng.uniform(0.3, 2),
        "gamma": rng.uniform(0.05, 0.3),
        "waning": rng.uniform(0.001, 0.1),
        "contacts": rng.uniform(0.1, 2, (2, 2)).tolist(),
        "initial_S": rng.uniform(0.2, 0.6, 2).tolist(),
        "initial_I[old]": rng.uniform(0, 0.01),
    }
    fixed = {name: value for name, value in values.items() if rng.random() < 0.7}
    grid = {}
    for name in rng.choice(["beta", "gamma", "waning", "contacts[old,young]", "initial_R"], 2, replace=False):
        fixed.pop(name, None)
        grid[str(name)] = np.sort(rng.uniform(0.05, 0.5, rng.integers(1, 4))).tolist()
    return {
        "model": TOWNS,
        "parameters": fixed,
        "grid": grid,
        "time": {"end": rng.uniform(40, 400), "every": 5},
        "changes": [{"parameter": "beta", "from": rng.uniform(1, 30), "scale": rng.uniform(0.3, 1)}],
        "solver": {"rtol": rng.choice([1e-8, 1e-9])},
        "outputs": {"values": ["R0", "final_R"], "series": ["I"]},
    }


def evaluated(entries, general):
    experiment = load_experiment(entries)
    design = Design(experiment)
    rows = design.inputs(0, np.prod([len(values) for values in entries["grid"].values()])).T
    return Evaluator(experiment.problem, general=general).evaluate(rows)


def reference(entries):
    """R0, the final R and the series of I in the grid's last cell, by NumPy and SciPy."""
    given = entries["parameters"] | {name: values[-1] for name, values in entries["grid"].items()}
    beta, gamma, waning = (given.get(name, TOWNS.parameters[name].value) for name in ("beta", "gamma", "waning"))
    contacts = np.array(given.get("contacts", TOWNS.parameters["contacts"].value))
    contacts[1, 0] = given.get("contacts[old,young]", contacts[1, 0])
    start = np.zeros((3, 2))
    start[0] = given.get("initial_S", [0.6, 0.39])
    start[1] = [0.01, given.get("initial_I[old]", 0)]
    start[2] = given.get("initial_R", 0)

    def rates(t, y, beta):
        S, I, R = y.reshape(3, 2)
        new = beta * S * (contacts @ I)
        return np.concatenate([waning * R - new, new - gamma * I, gamma * I - waning * R])

    (change,) = entries["changes"]
    end = entries["time"]["end"]
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-30, "first_step": 1e-3, "dense_output": True}
    before = solve_ivp(rates, (0, change["from"]), start.ravel(), args=(beta,), **options)
    after = solve_ivp(rates, (change["from"], end), before.y[:, -1], args=(beta * change["scale"],), **options)
    series = [(before if t < change["from"] else after).sol(t)[2:4] for t in np.arange(0, end, 5)]
    R0 = max(np.linalg.eigvals(beta / gamma * start.sum(axis=0)[:, None] * contacts).real)
    return {"R0": R0, "final_R": after.y[4:, -1], "I": series}


def digests(entries, general=True):
    problem = load_experiment(entries).problem
    forms = Forms(problem, general)
    return {stage.name: forms.of(stage)[0].stage.digest() for stage in stages(problem)}


def test_one_kernel_serves_any_values_end_and_grid(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path))
    evaluated(drawn(0), general=True)
    compiled = []
    with activity.watched_by(compiled.extend):
        found = {seed: evaluated(drawn(seed), general=True) for seed in range(1, 16)}
    assert compiled == []
    for seed, results in found.items():
        for name, expected in reference(drawn(seed)).items():
            close(results[name][-1], expected, rtol=1e-6, atol=1e-7)

    monkeypatch.setenv("SWEEP_CACHE", "off")
    for name, fresh in evaluated(drawn(1), general=False).items():
        close(found[1][name], fresh, rtol=1e-9)


def test_a_value_that_changes_what_the_model_is_gets_another_kernel():
    def with_values(**values):
        return digests(drawn(0) | {"parameters": values, "grid": {"beta": [1.0]}})

    usual = with_values()
    assert with_values(waning=0.3, gamma=1) == usual
    for other in (with_values(waning=0), with_values(travel=0.01), with_values(contacts=[[1.1, 0], [0, 0.9]])):
        assert other["threshold"] != usual["threshold"]
        assert other["trajectory"] == usual["trajectory"]
    assert with_values(waning=0, gamma=0.3) == with_values(waning=0)
    assert with_values(travel=0.02) == with_values(travel=0.01)


@pytest.mark.parametrize("general", [True, False])
def test_a_key_holds_only_what_its_stage_reads(general):
    entries = drawn(0)
    usual = digests(entries, general)
    other_peak = digests(entries | {"outputs": {"values": ["R0", "peak_I"]}, "time": {"end": 9}}, general)
    assert other_peak["threshold"] == usual["threshold"]
    assert other_peak["trajectory"] != usual["trajectory"]
    without_R0 = digests(entries | {"outputs": {"values": ["final_R"], "series": ["I"]}}, general)
    assert without_R0["trajectory"] == usual["trajectory"]


def test_a_special_kernel_is_keyed_by_its_values():
    keys = [digests(drawn(0) | {"parameters": {"initial_I": size}}, general=False) for size in (0.1, 0.1 + 1e-16)]
    assert set(keys[0].values()).isdisjoint(keys[1].values())


def test_only_a_long_sweep_gets_special_kernels():
    problem = load_experiment(drawn(0)).problem
    assert not is_long(problem, 10_000)
    assert is_long(problem, 10**9)


def test_the_budget_of_steps_and_the_second_try_follow_the_experiment():
    model = textbook.scalar(lambda t, y, p: p.k * (2 - y), k=1.0)
    entries = {"model": model, "grid": {"k": [1.0, 1e7]}, "time": {"end": 3}, "outputs": {"values": ["final_y"]}}
    found = evaluated(entries, general=True)
    close(found["final_y"], [2 - np.exp(-3), 2], rtol=1e-5)
    assert found["solver"].tolist() == [Method.tsit5, Method.kvaerno5]
    assert evaluated(entries | {"solver": {"max_steps": 3}}, general=True)["status"].tolist() == [Status.step_limit] * 2


def test_an_operation_that_simd_lacks_stays_on_it_if_its_operands_are_fixed():
    model = textbook.scalar(lambda t, y, p: digamma(p.k) * y, k=1.0)
    close(solve(model, ["final_y"], end=1, backend="simd").final_y, np.exp(-np.euler_gamma), rtol=1e-5)


def test_stages_share_their_view_of_a_model_only_if_its_values_and_what_varies_are_the_same():
    def view(output, **entries):
        experiment = {"model": TOWNS, "grid": {"beta": [0.5, 1]}, "outputs": {"values": [output]}} | entries
        return shared_compartments(load_experiment(experiment).problem)

    usual = view("R0")
    assert view("endemic_I") is usual
    assert not usual.counters.size
    # Without waning the recovered feed nothing, unless a derivative moves it from 0.
    assert view("R0", parameters={"waning": 0}).counters.tolist() == [4, 5]
    assert not view("R0", parameters={"waning": 0}, sensitivity={"of": ["R0"], "to": ["waning"]}).counters.size
