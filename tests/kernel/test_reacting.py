"""Changes that the state sets off, against SciPy with events."""

import json

import numpy as np
import pytest

import sweep
from tests.kernel.events import at_times, highest, in_phases, with_indices
from tests.support import close, flags, random_sets, solve

END = 300
RULE = {"beta": 0.5, "on": 0.03, "off": 0.01, "cut": 0.3}


def seir():
    def new(t, y, p):
        return {"E": p.beta * y.S * y.I}

    def field(t, y, p):
        infections = new(t, y, p)["E"]
        return {"S": -infections, "E": infections - 0.4 * y.E, "I": 0.4 * y.E - 0.2 * y.I}

    return sweep.Model(field, {"S": 0.999, "E": 0, "I": 0.001}, {"beta": 0.5}, infected=["E", "I"], new_infections=new)


def seir_rates(beta):
    return lambda t, y: [-beta * y[0] * y[2], beta * y[0] * y[2] - 0.4 * y[1], 0.4 * y[1] - 0.2 * y[2]]


def lockdowns(beta, on, off, cut):
    def phase(is_on, t, y):
        if is_on:
            return seir_rates(cut * beta), [(lambda y: y[2] - off, -1, False)]
        return seir_rates(beta), [(lambda y: y[2] - on, 1, True)]

    return in_phases(phase, [0.999, 0, 0.001], END)


def summaries(**values):
    pieces = lockdowns(**values)
    return [highest(pieces, 2), 0.999 - pieces[-1].y[0, -1], at_times(pieces, [100])[2, 0]]


def reacting(**more):
    when = {"of": "I", "above": "on", "release": "off"}
    extra = {name: RULE[name] for name in ("on", "off", "cut")}
    return {"extra_parameters": extra, "changes": [{"parameter": "beta", "scale": "cut", "when": when}], **more}


@pytest.mark.slow
def test_repeated_lockdowns_and_their_derivatives(backend):
    columns, sets = random_sets(6, beta=(0.35, 0.8), on=(0.02, 0.06), off=(0.002, 0.015), cut=(0.1, 0.5))
    sections = reacting(scenarios=sets, sensitivity={"to": list(RULE)}, backend=backend)
    cube = solve(seir(), ["peak_I", "total_incidence"], ["I"], end=END, every=10, **sections)
    assert flags(cube) == ["ok"] * 6
    for k in range(6):
        values = {name: column[k] for name, column in columns.items()}
        expected, indices = with_indices(summaries, values, list(RULE))
        cell = cube.isel(scenario=k)
        close([cell.peak_I, cell.total_incidence], expected[:2], rtol=1e-5)
        close(cell.I, at_times(lockdowns(**values), cube.time.values)[2], atol=1e-6)
        found = [cell.peak_I_index, cell.total_incidence_index, cell.I_index.sel(time=100)]
        close(found, indices, rtol=1e-4, atol=1e-4)


def test_the_audit_checks_lockdowns_with_daily_cases_and_a_burn_in():
    outputs = {"values": ["total_incidence", "peak_I"], "series": ["new_incidence"]}
    sections = reacting(grid={"beta": [0.5, 0.7]}, sensitivity={"of": ["total_incidence"], "to": ["on"]})
    cube = sweep.run({"model": seir(), "time": {"end": END, "observe_from": 50}, "outputs": outputs, **sections})
    for name, verdict in json.loads(cube.attrs["audit"])["outputs"].items():
        assert verdict["unchecked"] == 0, name
        assert 0 < verdict["error"] < verdict["promise"], name
    close(cube.new_incidence.sum("time"), cube.total_incidence, rtol=1e-12)


def test_a_rule_without_release_within_days_after_a_pulse_and_from_below():
    """y grows at the rate 0.1 from 1, unless a rule acts."""
    model = sweep.Model(
        lambda t, y, p: {"y": p.rate * y.y, "store": 0.0, "timer": p.tick},
        {"y": 1.0, "store": 100.0, "timer": 0.0},
        {"rate": 0.1, "tick": 0.0},
    )
    changes = [
        {"parameter": "rate", "value": -0.2, "from": "first", "until": "last", "when": {"of": "y", "above": "level"}},
        {"parameter": "tick", "value": 1, "when": {"of": "y", "below": 0.5, "release": 0.6}},
    ]
    sets = {
        "plain": {},
        "on at the start": {"level": 0.5},
        "armed late": {"first": 15},
        "ends": {"last": 20},
        "never": {"level": 1e9},
        "pulsed": {"share": 0.1},
    }
    extra = {"level": np.e, "first": 0, "last": 99, "share": 0}
    pulses = [{"at": 5, "from": "store", "to": "y", "fraction": "share"}]
    sections = {"extra_parameters": extra, "scenarios": sets, "changes": changes, "pulses": pulses}
    cube = solve(model, ["final_y", "final_timer"], end=30, sensitivity={"to": ["level", "first"]}, **sections)
    after_pulse = np.log(np.exp(0.5) + 10)
    close(np.log(cube.final_y), [-3, -6, -1.5, 0, 3, after_pulse - 5], atol=1e-5)
    close(cube.final_y_derivative[:, 0] / cube.final_y, [3 / np.e, 0, 0, 3 / np.e, 0, 0], atol=1e-4)
    close(cube.final_y_derivative[:, 1] / cube.final_y, [0, 0.3, 0.3, 0, 0, 0], atol=1e-4)
    low = np.log(0.5)
    close(cube.final_timer[:4], [15 + 5 * low, 30 + 5 * low, 7.5 + 5 * low, 15 + 5 * low + 10 * np.log(0.6)], atol=1e-4)


def test_a_rule_that_undoes_its_own_trigger_has_no_solution():
    changes = [{"parameter": "beta", "scale": "cut", "when": {"of": "incidence", "above": 0.01, "release": 0.005}}]
    sections = {"extra_parameters": {"cut": 1}, "grid": {"cut": [0.1, 0.9]}, "changes": changes}
    cube = solve(seir(), ["peak_I"], end=END, **sections)
    assert flags(cube) == ["diverged", "ok"]
    assert np.isnan(cube.peak_I[0])


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("I > 0.05", "Write a rule such as"),
        (20, 'a fixed day goes under "from"'),
        ({"of": "I[0-19]"}, 'exactly one of "above" and "below"'),
        ({"of": "I", "above": 1}, "Name one, as in"),
        ({"of": "I[0-20]", "above": 1}, "an element of I"),
        ({"of": "beta", "above": 1}, "a state or an observable"),
        ({"of": "incidence", "above": 1, "release": 2}, 'Swap "above" and "release"'),
        ({"of": "incidence", "below": 2, "release": 1}, 'Swap "below" and "release"'),
    ],
)
def test_bad_rules(when, message):
    with pytest.raises(sweep.InputError, match=message):
        solve("age_seir", ["peak_I"], end=10, changes=[{"parameter": "beta", "scale": 0.5, "when": when}])
