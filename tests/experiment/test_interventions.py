"""What is made of changes and pulses as they are read: parts of arrays, refusals and notes."""

import pytest

import sweep
from sweep.experiment.resolve import load_experiment

BASE = {"model": "age_seir", "time": {"end": 100}, "outputs": {"values": ["peak_hospital"]}}
PULSE = {"at": 1, "from": "S", "to": "R"}


def change(**keys):
    return {"changes": [{"parameter": "contacts"} | keys]}


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("contacts[0-19]", "contacts[0-19,:]"),
        ("Contacts[ 0-19 , : ]", "contacts[0-19,:]"),
        ("contacts[:,65+]", "contacts[:,65+]"),
        ("contacts[:,:]", "contacts"),
        ("contacts[0-19,65+]", "contacts[0-19,65+]"),
        ("severity[65+]", "severity[65+]"),
    ],
)
def test_the_spellings_of_a_part(typed, label):
    assert load_experiment(BASE | change(parameter=typed, scale=0.5)).resolved["changes"][0]["parameter"] == label


def test_a_file_for_an_array_is_an_array_or_a_table_over_time_by_its_contents(here):
    (here / "row.csv").write_text("age,factor\n65+,3\n0-19,1\n20-64,2\n")
    (here / "course.csv").write_text("time,factor\n0,1\n10,2\n20,3\n")
    amounts = []
    for file in ("row.csv", "course.csv"):
        experiment = load_experiment(BASE | change(parameter="contacts[0-19]", scale={"file": file}))
        amounts.append(experiment.resolved["changes"][0]["scale"])
    assert amounts == [[1, 2, 3], {"times": [0, 10, 20], "values": [1, 2, 3], "interpolate": "linear"}]


@pytest.mark.parametrize(
    ("parameter", "text"), [("contacts", "1,2\n3,4\n"), ("susceptibility", "age,x\n0,1\n5,2\n20,3\n65,1\n")]
)
def test_an_array_of_the_wrong_size_does_not_pass_for_a_table_over_time_in_silence(here, parameter, text):
    (here / "array.csv").write_text(text)
    unstated = load_experiment(BASE | change(parameter=parameter, scale={"file": "array.csv"}))
    assert "If an array is meant" in " ".join(unstated.notes)
    stated = load_experiment(BASE | change(parameter=parameter, scale={"file": "array.csv", "interpolate": "step"}))
    assert "times" in stated.resolved["changes"][0]["scale"]
    assert not any("If an array is meant" in note for note in stated.notes)


def test_bounds_are_checked_element_by_element():
    load_experiment(BASE | change(parameter="severity", scale=[400, 90, 12]))  # of 0.002, 0.01 and 0.08
    with pytest.raises(sweep.InputError, match=r"has the value 1\.04"):
        load_experiment(BASE | change(parameter="severity", scale=[400, 90, 13]))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (change(value=[1, 2, 3]), r"value: has the shape \(3,\). Give an array of the shape \(3, 3\)"),
        (change(parameter="contacts[young]", value=1), "not a label of age"),
        (change(parameter="beta", value=[1, 2]), "not a number"),
        (change(parameter="contacts[65+]", value=[1, -2, 3]), "outside its bounds"),
        ({"pulses": [PULSE]}, 'exactly one of "fraction" and "amount"'),
        ({"pulses": [PULSE | {"fraction": 0.1, "amount": 1}]}, 'exactly one of "fraction" and "amount"'),
        ({"pulses": [{"at": 1, "to": "I", "fraction": 0.1}]}, 'no "from"'),
        ({"pulses": [PULSE | {"amount": [1, -1, 1]}]}, "amount has the value -1"),
        ({"pulses": [PULSE | {"fraction": [0, 0, 2]}]}, "fraction has the value 2"),
    ],
)
def test_refusals(entries, message):
    with pytest.raises(sweep.InputError, match=message):
        load_experiment(BASE | entries)


SWEPT = {"grid": {"contacts[0-19,65+]": [1, 2]}}
DAYS = {"extra_parameters": {"day": 0}, "grid": {"day": [20, 999]}}


@pytest.mark.parametrize(
    ("entries", "note"),
    [
        (SWEPT | change(value=1), 'replaces "contacts[0-19,65+]" for the whole run'),
        (SWEPT | change(parameter="contacts[0-19]", value=1, until=100), "for the whole run"),
        (SWEPT | change(parameter="contacts[65+]", value=1), None),
        (SWEPT | change(scale=0.5), None),
        (SWEPT | change(value=1, until=99), None),
        (SWEPT | change(value="contacts[0-19,65+]"), None),
        (change(value=1, **{"from": 100}), "starts at 100, but the run ends at 100"),
        (change(value=1, until=-3), "is over at -3, but the run starts at 0"),
        (DAYS | change(value=1, **{"from": "day"}), None),
        ({"pulses": [PULSE | {"at": 120, "fraction": 0.1}]}, "[[pulses]] entry 1 starts at 120"),
        ({"pulses": [PULSE | {"at": -1, "fraction": 0.1}]}, "is over at -1"),
        ({"pulses": [PULSE | {"at": -1, "every": 7, "fraction": 0.1}]}, None),
        ({"pulses": [PULSE | {"amount": 10}]}, "goes to each of its groups"),
        (
            {"time": {"start": "2020-03-01", "end": 30}} | change(value=1, **{"from": "2021-03-15"}),
            "starts at 2021-03-15, but the run ends at 2020-03-31",
        ),
    ],
)
def test_notes(entries, note):
    notes = load_experiment(BASE | entries).notes
    assert [note in text for text in notes] == ([True] if note else [])
