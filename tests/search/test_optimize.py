"""[optimize], against published optima, closed forms and SciPy."""

import json

import numpy as np
import pytest
from scipy import optimize

import sweep
from sweep.experiment.arithmetic import parse
from sweep.experiment.optimization import OfInput
from sweep.experiment.resolve import load_experiment
from sweep.search.optimize import terms
from tests.support import assert_same_data, close, flags, notes, solve


def sir_peak(beta, gamma=0.1, susceptible=0.99):
    threshold = gamma / beta
    return 1 - threshold + threshold * np.log(threshold / susceptible)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_the_least_effort_under_a_swept_capacity_on_any_workers(here):
    experiment = {
        "model": "sir",
        "extra_parameters": {"effort": 0, "usual": 0.3, "capacity": 0.1},
        "derived": {"beta": "usual * (1 - effort)"},
        "grid": {"usual": [0.15, 0.3, 0.6, 1.2], "capacity": [0.005, 0.05, 0.1, 0.2]},
        "time": {"end": 400},
        "optimize": {"minimize": "effort", "over": {"effort": [0, 0.8]}, "subject_to": {"peak_I": {"max": "capacity"}}},
        "sensitivity": {"of": ["peak_I"], "to": ["usual"]},
    }
    cube = sweep.run(experiment, workers=2)
    assert_same_data(cube, sweep.run(experiment, workers=1, audit=False))
    assert "holds effort at the optimum" in notes(cube) and "no effect" not in notes(cube)
    audited = json.loads(cube.attrs["audit"])["outputs"]["peak_I"]
    assert audited["checked"] and audited["error"] < audited["promise"]

    # The first capacity is below the start.
    highest = [np.nan] + [optimize.brentq(lambda b, c=c: sir_peak(b) - c, 0.102, 1) for c in cube.capacity.values[1:]]
    expected = np.maximum(1 - np.array(highest) / cube.usual.values[:, None], 0)
    expected[expected > 0.8] = np.nan
    close(cube.optimal_effort, expected, atol=1e-5)
    assert flags(cube) == np.where(np.isnan(expected), "infeasible", "ok").ravel().tolist()
    assert flags(cube, "optimum") == np.where(np.isnan(expected), "none", "distinct").ravel().tolist()
    beta = cube.usual.values[:, None] * (1 - expected)
    close(cube.peak_I, sir_peak(beta), rtol=3e-5)
    close(cube.peak_I_index[..., 0], np.log(sir_peak(beta * 1.000001) / sir_peak(beta)) / 1e-6, rtol=1e-3)


def lockdown(days, **sections):
    return sections | {
        "extra_parameters": {"start": 0, "contact": 0.5},
        "derived": {"stop": f"start + {days}"},
        "changes": [{"parameter": "beta", "from": "start", "until": "stop", "scale": "contact"}],
    }


@pytest.mark.slow
def test_when_to_lock_down():
    """From epirecipes/sir-julia: the fewest new cases until 120 days after the start, or ever. Most is a plateau."""
    search = {"minimize": "initial_S - final_S", "over": {"start": [0, 300]}}
    sections = lockdown(20, parameters={"beta": 0.5, "gamma": 0.25}, optimize=search)
    sections["extra_parameters"]["counted"] = 120
    sections["derived"]["horizon"] = "start + counted"
    sections["changes"].append({"parameter": "beta", "from": "horizon", "scale": 0})
    sections["scenarios"] = {"published": {}, "ever": {"counted": 1000}, "idle": {"counted": 1000, "contact": 1}}
    cube = solve("sir", end=1000, **sections)
    close(cube.optimal_start[:2], [14.342, 14.3764], atol=2e-3)
    close(cube.objective[:2], [0.597945, 0.598483], atol=2e-6)
    assert flags(cube, "optimum") == ["distinct", "distinct", "flat"]


@pytest.mark.slow
def test_the_lowest_peak_lies_on_a_kink():
    """Morris et al. (2021), with a fixed reduction."""
    parameters = {"beta": 3 / 14, "gamma": 1 / 14, "initial_I": 1e-6, "initial_S": 1 - 1e-6}
    search = {"minimize": "peak_I", "over": {"start": [0, 300], "contact": [0, 1]}}
    cube = solve("sir", end=600, **lockdown(28.657303, parameters=parameters, optimize=search))
    close(cube.peak_I, 0.1481378, rtol=1e-5)
    close(cube.optimal_start, 86.32, atol=0.05)
    close(cube.optimal_contact, 0.40, atol=0.01)


@pytest.mark.slow
def test_twenty_parameters_share_a_budget():
    """Each group decays at its own rate. By Lagrange, the best rates are the logarithms of the starts, plus one sum."""
    starts = np.linspace(1, 3, 20)
    model = sweep.Model(
        lambda t, y, p: {"X": -p.rate * y.X},
        initial={"X": sweep.State(starts, dims=["group"])},
        parameters={"rate": sweep.Parameter(np.ones(20), dims=["group"])},
        dims={"group": [f"g{k}" for k in range(20)]},
    )
    left, spent = (" + ".join(f"{name}[g{k}]" for k in range(20)) for name in ("final_X", "rate"))
    search = {"minimize": left, "over": {"rate": [0, 3]}, "subject_to": {spent: {"max": 20}, "final_X": {"max": 0.8}}}
    cube = solve(model, end=1, optimize=search)
    expected = np.log(starts) - np.log(starts).mean() + 1
    close([cube[f"optimal_rate[g{k}]"] for k in range(20)], expected, atol=1e-3)
    close(cube.objective, (starts * np.exp(-expected)).sum(), rtol=1e-5)


@pytest.mark.slow
def test_where_the_model_cannot_be_solved_nothing_is_called_infeasible():
    """X ends at 1 / (1 / start - 1), and blows up from a start of 1."""
    model = sweep.Model(lambda t, y, p: {"X": y.X**2}, initial={"X": 0.5}, parameters={"low": 0.0, "high": 1.0})
    search = {
        "maximize": "initial_X",
        "over": {"initial_X": [0.1, 1.2]},
        "subject_to": {"final_X": {"min": "low", "max": "high"}},
    }
    scenarios = {"some": {"high": 3}, "exactly": {"low": 1}, "none": {"high": 0.01}}
    cube = solve(model, end=1, optimize=search, scenarios=scenarios, backend="xla", solver={"method": "tsit5"})
    close(cube.optimal_initial_X, [0.75, 0.5, np.nan], rtol=1e-5)
    assert flags(cube) == ["ok", "ok", "search_failed"]
    assert flags(cube, "optimum") == ["partly_searched", "partly_searched", "none"]


@pytest.mark.slow
def test_a_disease_that_dies_out_keeps_any_limit_on_its_endemic_level():
    def field(t, y, p):
        net = p.beta * (1 - p.effort) * y.S * y.I - y.I
        return {"S": -net, "I": net}

    model = sweep.Model(
        field,
        initial={"S": 0.9, "I": 0.1},
        parameters={"beta": 2.0, "effort": 0.0},
        infected=["I"],
        new_infections=lambda t, y, p: {"I": p.beta * (1 - p.effort) * y.S * y.I},
    )
    search = {"minimize": "effort", "over": {"effort": [0, 0.95]}, "subject_to": {"endemic_I": {"max": 0.02}}}
    cube = solve(model, optimize=search, grid={"beta": [0.5, 2, 10]})
    close(cube.optimal_effort, np.maximum(1 - 1 / (0.98 * cube.beta), 0), atol=1e-7)
    assert flags(cube) == ["no_endemic_state", "ok", "ok"]


def test_formulas_see_the_range_of_a_free_day_and_not_its_default():
    search = {"minimize": "peak_I + idle", "over": {"start": ["2020-04-20", 100], "idle": [0, 1]}}
    sections = lockdown(20, model="sir", time={"start": "2020-03-01", "end": 200}, optimize=search)
    sections["extra_parameters"]["idle"] = 0
    experiment = load_experiment(sections)
    assert experiment.resolved["optimize"]["over"]["start"] == [50, 100]
    (note,) = experiment.notes
    assert '"idle"' in note and "no effect on the epidemic" in note


def test_the_slopes_of_arithmetic_are_those_of_differences():
    term = parse(
        "-a^b / exp(c) + max(a, b) * log(c) - sqrt(min(b, 1.5)) + 2^c", lambda name: OfInput("abc".index(name))
    )
    inputs = np.random.default_rng(0).uniform(1, 2, (50, 3))
    value, slopes = terms.evaluate(term, inputs, {}, 2)
    for free, step in enumerate(1e-7 * np.eye(3)[1:]):
        close(slopes[:, free], (terms.evaluate(term, inputs + step, {}, 0)[0] - value) / 1e-7, atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "sections", "message"),
    [
        ({"maximize": "R0"}, {}, "exactly one of"),
        ({"over": {}}, {}, "over is empty"),
        ({"over": {"beta": 0.3}}, {}, "its lowest and its highest"),
        ({"over": {"beta": [1, 0]}}, {}, "lower end first"),
        ({"over": {"beta": [-1, 1]}}, {}, "outside its bounds"),
        ({"over": {"day": [0, 1]}}, {"extra_parameters": {"day": 1}}, "no value of it is best"),
        ({}, {"grid": {"beta": [1, 2]}}, r"set both in \[grid\] and in \[optimize\]"),
        ({}, {"derived": {"beta": "gamma"}}, r"set in \[optimize\] too"),
        ({}, {"time": None}, r"\[time\] is missing"),
        ({}, {"sample": {"method": "dgsm", "n": 8, "factors": {"gamma": {"uniform": [1, 2]}}}}, "without derivatives"),
        ({"minimize": "beta"}, {}, "reads no output"),
        ({"minimize": "gamma"}, {}, "nothing from over"),
        ({"minimize": "peek_I"}, {}, "peak_I"),
        ({"minimize": "peak_I + bta"}, {}, 'Did you mean "beta"'),
        ({"minimize": "I"}, {}, "changes over time"),
        ({"minimize": "regime"}, {}, "is a flag"),
        ({"minimize": "time_above_I"}, {}, "no level"),
        (
            {"over": {"susceptibility": [0, 1]}},
            {"model": "age_seir"},
            r"is an array. Name one element, as in .peak_I\[",
        ),
        ({"subject_to": {"time_above_I": {"max": 0}}}, {}, "Write peak_I"),
        ({"subject_to": {"R0": {}}}, {}, "has no limit"),
        ({"subject_to": {"R0": 1}}, {}, "max = "),
        ({"subject_to": {"R0": {"min": 2, "max": 1}}}, {}, "Swap them"),
        ({"subject_to": {"gamma": {"max": 1}}}, {}, "no choice can change it"),
    ],
)
def test_mistakes_are_refused(keys, sections, message):
    search = {"minimize": "peak_I", "over": {"beta": [0, 1]}} | keys
    with pytest.raises(sweep.InputError, match=message):
        load_experiment({"model": "sir", "time": {"end": 10}, "optimize": search} | sections)
