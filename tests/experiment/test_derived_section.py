"""What [derived] refuses and notes before any computing."""

import tomllib

import pytest

from sweep import InputError, Model, load_model
from sweep.display.reproduction import experiment_text
from sweep.experiment.resolve import load_experiment

MODELS = {name: load_model(name) for name in ("sir", "age_seir")}
AGES = {"model": "age_seir"}
BY_R0 = {"beta": {"R0": "x"}}


def load(derived, settings=None, model="sir", **sections):
    entries = {"model": MODELS.get(model, model), "extra_parameters": {"x": 2}, "time": {"end": 10}}
    return load_experiment(entries | {"derived": derived, "outputs": {"values": ["R0"]}} | sections, settings)


@pytest.mark.parametrize(
    ("derived", "sections", "message"),
    [
        ({"gama": "1/x"}, {}, 'nothing uses it. Did you mean "gamma"'),
        ({"Gamma": "1/x"}, {}, 'is nearly "gamma"'),
        ({"gamma": "1/y"}, {}, '"y" is not a parameter'),
        ({"S": "x"}, {}, "initial_S"),
        ({"beta": "x * gamma", "gamma": "1/x"}, {}, "derived further down"),
        ({"beta": "y", "y": "x"}, {}, "derived further down"),
        ({"y": "2 * y"}, {}, "no value before"),
        ({"beta": [1, 2]}, {}, "is a list"),
        ({"beta": {"Rt": 2}}, {}, "must be { R0"),
        ({"beta": {"R0": 2}, "gamma": {"R0": 2}}, {}, "R0 fixes only one"),
        ({"beta": {"R0": "beta"}}, {}, "does not depend on"),
        ({"y": {"R0": 2}}, {}, "R0 cannot depend on it"),
        (BY_R0, {"grid": {"x": [1, -1]}}, "R0 has the value -1.*where x = -1"),
        (BY_R0, {"grid": {"beta": [1, 2]}}, r"set in \[grid\] too"),
        (BY_R0, {"parameters": {"beta": 1}}, r"set in \[parameters\]"),
        ({"gamma": "1/x"}, {"grid": {"x": [0, 1]}}, "is inf.*where x = 0"),
        (
            {"initial_S": "1 - x * initial_I"},
            {"grid": {"x": [1, 3], "initial_I": [0.1, 0.5]}},
            "x = 3, initial_I = 0.5",
        ),
        ({"gamma": "3 - x"}, {"grid": {"x": {"linspace": [0, 4, 10**5]}}}, "has the value -1, outside"),
        ({"y": "1 - x"}, {"changes": [{"parameter": "beta", "scale": "y"}]}, "outside its bounds"),
        ({"y": "x"}, {"pulses": [{"at": 1, "from": "S", "to": "R", "fraction": "y"}]}, "outside its bounds"),
        ({"gamma": "1/x"} | BY_R0, {"bifurcation": {"parameter": "x"}}, "sets both R0 and other values"),
        ({"beta": "severity"}, AGES, "is one number, but its formula gives an array over age"),
        ({"contacts": "contacts * severity"}, AGES, "same dimensions"),
        ({"contacts": {"R0": 2}}, AGES, r"scale \* contacts"),
        ({"severity": "0.1", "severity[65+]": "0.2"}, AGES, "a second time"),
    ],
)
def test_mistakes_are_refused(derived, sections, message):
    with pytest.raises(InputError, match=message):
        load(derived, **sections)


def test_a_start_that_the_model_computes_can_be_read_only_once_it_is_given():
    model = Model(lambda t, y, p: {"a": -p.k * y.a}, lambda p: {"a": p.k}, {"k": 1.0})
    sections = {"model": model, "outputs": {"values": ["final_a"]}}
    with pytest.raises(InputError, match="which the model computes itself"):
        load({"k": "initial_a"}, **sections)
    assert load({"k": "initial_a"}, grid={"initial_a": [1, 2]}, **sections).problem.space.derived


def test_round_off_and_the_corner_of_a_sample_are_left_to_each_cell():
    assert load({"initial_S": "1 - 0.9 - 0.1", "beta": "x"}).notes == []
    assert load({"gamma": "3 - x"}, sample={"method": "latin", "n": 8, "factors": {"x": {"uniform": [0, 4]}}})


def test_notes():
    changes = [{"parameter": "beta", "scale": 0.5}]
    assert "do not reach gamma" in load({"gamma": "beta / x"}, changes=changes).notes[0]
    assert '"beta" keeps the value' in load(BY_R0, outputs={"values": ["critical_gamma"]}).notes[0]
    assert "nothing uses it" in load({"doubled": "2 * x"}).notes[0]


def test_by_default_indices_are_to_what_is_not_derived():
    request = load({"y": "x"} | {"beta": {"R0": "y"}}, sensitivity={}).problem.request
    assert [target.label for target in request.directions] == ["gamma", "x"]
    assert request.differentiated == ["R0"]


def test_set_reaches_sources_and_entries():
    resolved = load(dict(BY_R0), {"x": 3, "derived.gamma": "1/x", "derived.beta.R0": 4}).resolved
    assert resolved["derived"] == {"beta": {"R0": 4.0}, "gamma": "1/x"}
    assert resolved["parameters"]["x"] == 3


def test_the_record_runs_again():
    derived = {"k": {"R0": "x"}, "contacts": "k * contacts", "severity[65+]": "x / 10", "gamma": 0.25}
    entries = AGES | {"extra_parameters": {"x": 2}, "derived": derived, "outputs": {"values": ["R0"]}}
    resolved = load_experiment(entries).resolved
    assert load_experiment(tomllib.loads(experiment_text(resolved))).resolved == resolved
