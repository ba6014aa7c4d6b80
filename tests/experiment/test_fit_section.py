"""How [fit] reads its data, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweep import InputError
from sweep.experiment.resolve import load_experiment
from tests.support import close

POISSON = {"of": "I", "noise": "poisson"}
GOOD = "time,n\n1,3\n2,4\n3,5\n"
TOWNS = "town,time,n\nb,1,3\nb,2,4\na,2,5\na,3,6\n"


@pytest.fixture
def load(here):
    def load(data=GOOD, observed=POISSON, fit=None, **sections):
        if isinstance(data, str):
            (here / "cases.csv").write_text(data)
            data = "cases.csv"
        section = {"data": data, "observe": {"n": observed}, "parameters": {"beta": {"uniform": [0.1, 1]}}}
        return load_experiment({"model": "sir", "time": {"end": 30}, "fit": section | (fit or {})} | sections)

    return load


DATED = {"time": {"start": "2020-03-01", "end": 30}}
DATES = pd.to_datetime(["2020-03-02", "2020-03-05", "2020-03-11"])


@pytest.mark.parametrize(
    "data",
    [
        "time,n\n1,3\n4,\n10,5\n",
        "date;note;n\n2020-03-11;x;5\n2020-03-02;y;3\n2020-03-05;z;NA\n",
        "time,n\n1,3\n4,-\n10,5\n",
        pd.DataFrame({"n": [3, np.nan, 5]}, index=DATES),
        xr.Dataset({"n": ("date", [3, np.nan, 5])}, {"date": DATES}),
    ],
    ids=["times", "dates out of order", "a dash", "DataFrame", "Dataset"],
)
def test_data_of_any_kind(load, data):
    read = load(data, **DATED).search.data
    close(read.times, [1, 4, 10])
    close(read.values, [[[3, np.nan, 5]]])


def test_data_sets_become_scenarios_or_follow_those_that_there_are(load, here):
    made = load(TOWNS, fit={"by": "town"})
    assert [(axis.name, list(axis.coordinate)) for axis in made.axes] == [("scenario", ["b", "a"])]
    close(made.search.data.values[0], [[3, 4, np.nan], [np.nan, 5, 6]])

    (here / "towns.csv").write_text("name,gamma\na,0.1\nb,0.2\n")
    sections = {"table": {"file": "towns.csv"}, "scenarios": {"x": {}, "y": {}, "z": {}}}
    data = load(TOWNS, fit={"by": "town"}, **sections).search.data
    assert [data.labels[each] for each in data.sets_of(np.arange(6))] == list("aaabbb")

    cube = xr.Dataset({"n": (("time", "town"), [[1.0, 2], [3, 4]])}, {"time": [1, 2], "town": ["a", "b"]})
    close(load(cube, fit={"by": "town"}).search.data.values[0], [[1, 3], [2, 4]])


def test_a_long_first_interval_is_noted(load):
    weekly = {"of": "new_incidence", "noise": "poisson"}
    assert "first report" in load("time,n\n14,3\n21,4\n28,5\n", weekly).notes[0]
    assert load("time,n\n7,\n14,3\n21,4\n28,5\n", weekly).notes == []


def test_running_totals_are_warned_of(load):
    (note,) = load(observed={"of": "cumulative_incidence", "noise": "poisson"}).notes
    assert "too narrow" in note
    assert 'of = "new_incidence"' in note


def test_best_estimates_are_no_table_of_draws():
    cube = xr.Dataset({"fitted_beta": 0.3, "profile_beta": ("profile_point", [-3.0, -1, -3])})
    with pytest.raises(InputError, match='method = "posterior"'):
        load_experiment({"model": "sir", "time": {"end": 30}, "table": {"file": cube}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": "time,n\n1,3\n2,-4\n"}, 'row 3, column "n" holds -4, a negative count'),
        ({"data": "time,n\n1,3.5\n"}, "holds 3.5, but poisson noise needs whole counts"),
        ({"data": "date,n\n2020-03-02,3\n2020-03-02,4\n"} | DATED, "rows 2 and 3 are both for 2020-03-02"),
        ({"data": "date,n\n2020-03-02,3\n"}, "does not start on one"),
        ({"data": "time,n\n1,3\n31,4\n"}, "row 3 is for 31, outside the run"),
        ({"time": {"end": 30, "observe_from": 2}}, "outside the observed part"),
        ({"data": "time,n\n1,0\n", "observed": {"of": "I", "noise": "lognormal"}}, "only values above 0"),
        ({"data": "time,n\n0,2\n1,3\n", "observed": POISSON | {"of": "new_I"}}, "at the very start"),
        ({"data": "time,n,m\n1,,2\n2,,3\n"}, "no report in the column"),
        ({"data": "time,n\n1,many\n2,3\n"}, "not a finite number"),
        ({"data": "time,n\n1,9\n2,<5\n3,7\n"}, "Correct it, or leave the cell empty"),
        ({"data": "time,cases\n1,3\n"}, "one of its columns"),
        ({"data": TOWNS}, 'by = "town"'),
        ({"data": TOWNS, "fit": {"by": "town"}, "scenarios": {"a": {}, "c": {}}}, 'has data for "b"'),
        ({"data": TOWNS, "fit": {"by": "town"}, "scenarios": {"a": {}, "b": {}, "c": {}}}, 'no data for "c"'),
        ({"observed": POISSON | {"spread": 2}}, "poisson noise has none"),
        ({"observed": {"of": "I", "noise": "normal", "spread": 0}}, "must be above 0"),
        ({"observed": POISSON | {"of": "peak_I"}}, "one number for the whole run"),
        ({"model": "age_seir"}, r'Name one, as in "I\[0-19\]"'),
        ({"grid": {"beta": [1, 2]}}, r"set both in \[grid\] and in \[fit\]"),
        ({"fit": {"parameters": {"beta": {"choice": [1, 2]}}}}, "separate values"),
        ({"fit": {"parameters": {"beta": {"uniform": [-1, 2]}}}}, "reaches too far"),
        ({"time": None}, r"needs \[time\]"),
    ],
)
def test_bad_input_is_refused(load, arguments, message):
    with pytest.raises(InputError, match=message):
        load(**arguments)
