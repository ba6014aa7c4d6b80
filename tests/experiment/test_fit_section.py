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


NEW = {"of": "new_incidence", "noise": "poisson"}
LONG = {"time": {"start": "2020-03-01", "end": 400}}


def rows_at(*times, heading="time"):
    return f"{heading},n\n" + "".join(f"{time},5\n" for time in times)


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (rows_at(7, 14, 28, 35), "rows 3 and 4 (2020-03-15 and 2020-03-29)."),
        (rows_at(42, 35, 14, 7), "rows 4 and 3 (2020-03-15 and 2020-04-05)."),
        (rows_at(3, 10, 17, 23, 31, 38, 45, 59, 66), "rows 8 and 9 "),
        (rows_at(0.1, 0.2, 0.3, 0.5, 0.6, 0.8), ", rows 6 and 7 "),
        (rows_at("2020-04-01", "2020-05-01", "2020-07-01", "2020-08-01"), "rows 3 and 4 "),
    ],
    ids=["a week", "backwards", "beside a holiday", "two", "a month"],
)
def test_a_row_that_is_absent_from_regular_counts_is_warned_of(load, data, named):
    (note,) = load(data, NEW, **LONG).notes
    assert named in note and "empty cell" in note
    assert load(data, POISSON, **LONG).notes == []


@pytest.mark.parametrize(
    "data",
    [
        rows_at(1, 4, 6, 7, 12, 16),
        rows_at(7, 14, 21, 31, 38),
        rows_at(*range(1, 8), 14, 21, 28),
        rows_at("2020-04-01", "2020-05-01", "2020-06-01"),
        "time,n\n7,1\n14,2\n21,\n28,3\n35,4\n",
        "time,n\n7,1\n14,2\n28,\n35,4\n",
    ],
    ids=["irregular", "no multiple", "daily, then weekly", "monthly", "an empty cell", "no report after the gap"],
)
def test_other_spacings_are_not(load, data):
    assert load(data, NEW, **LONG).notes == []


def test_each_data_set_has_its_own_spacing(load):
    data = "town,time,n\n" + "".join(f"a,{t},1\n" for t in (1, 2, 3, 4)) + "".join(f"b,{t},1\n" for t in (2, 4, 8, 10))
    (note,) = load(data, NEW, fit={"by": "town"}).notes
    assert "between rows 7 and 8 (4 and 8)." in note


def test_the_run_says_which_column_and_which_days_it_took(load):
    data = rows_at("2020-03-04", "2020-03-11", "2020-03-18", heading="Week ending")
    (line,) = load(data, NEW, **DATED).reading
    assert 'the times are in "Week ending"' in line
    assert 'row 3 of "n" is taken to count the days 2020-03-04 to 2020-03-10' in line
    assert "from time 0 to 7" in load(rows_at(7, 14), NEW).reading[0]
