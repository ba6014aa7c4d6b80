"""Calendar dates in an experiment and in its cube."""

import csv
import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import sweep
from sweep.cube import dates
from sweep.experiment import reading
from sweep.experiment.calendar import calendar_from
from sweep.experiment.resolve import load_experiment
from tests.support import close

DATED = """
model = "sir"
[time]
start = 2020-02-01
end = 2020-04-01
observe_from = 2020-02-26
every = 7
[extra_parameters]
day = 2020-03-01
[grid]
day = { linspace = [2020-03-01, 2020-03-15, 3] }
[[changes]]
parameter = "beta"
from = "day"
until = 2020-03-20T12:00:00
scale = 0.5
[[pulses]]
at = 2020-02-11
every = 10
until = 2020-03-02
from = "S"
to = "R"
fraction = 0.1
[outputs]
values = ["peak_I"]
series = ["new_incidence"]
"""
BASE = {"model": "sir", "time": {"start": "2020-02-01", "end": 60}, "outputs": {"values": ["peak_I"]}}


def decay(time_unit):
    return sweep.Model(lambda t, y, p: {"x": -p.k * y.x}, {"x": 1.0}, {"k": 1.0}, time_unit=time_unit)


def test_dates_become_elapsed_days_and_the_cube_has_them_back(here):
    (here / "dated.toml").write_text(DATED)
    record = load_experiment("dated.toml").resolved
    assert record["time"] == {"start": "2020-02-01", "end": 60, "every": 7, "observe_from": 25}
    assert record["grid"] == {"day": [29, 36, 43]}  # 2020 is a leap year
    assert (record["changes"][0]["until"], record["pulses"][0]["at"], record["pulses"][0]["until"]) == (48.5, 10, 30)

    cube = sweep.run("dated.toml", "dated.nc")
    wednesdays = pd.date_range("2020-02-26", "2020-04-01", freq="7D")
    close(cube.time, np.arange(25, 61, 7))
    assert (cube.date.values == wednesdays).all()
    with xarray.open_dataset("dated.nc") as plain:
        assert (plain.new_incidence.date.values == wednesdays).all()
        assert plain.time.dtype == float

    with sweep.export("dated.nc", "all.csv", show="new_incidence", at={"day": 29}).open() as file:
        assert [row["date"] for row in csv.DictReader(file)] == wednesdays.strftime("%Y-%m-%d").tolist()
    with sweep.export(cube, "one.csv", show="new_incidence", at={"date": "2020-03-04"}).open() as file:
        assert {(row["date"], row["time"]) for row in csv.DictReader(file)} == {("2020-03-04", "32.0")}
    at = {"date": "2020-03-04:2020-03-12", "day": dt.date(2020, 3, 8)}
    with sweep.export(cube, "two.csv", show="new_incidence", at=at).open() as file:
        assert [(row["time"], row["day"]) for row in csv.DictReader(file)] == [("32.0", "36.0"), ("39.0", "36.0")]
    assert sweep.plot(cube, "new_incidence", ax=Figure().subplots()).lines[0].get_xdata()[0] == 32
    page = sweep.report(cube, "report.html").read_text("utf-8")
    assert "from 0, which is 2020-02-01, to 60" in page and "before the time 25" in page


@pytest.mark.parametrize(
    "end",
    [
        dt.date(2020, 3, 1),
        dt.datetime(2020, 3, 1),
        "2020-03-01",
        "2020-03-01 00:00",
        np.datetime64("2020-03-01"),
        pd.Timestamp("2020-03-01"),
        reading.settings(["end=2020-03-01"])["end"],
    ],
)
def test_every_form_of_a_date_means_the_same(end):
    assert load_experiment(BASE, {"time.end": end}).resolved == load_experiment(BASE, {"time.end": 29}).resolved


def test_dates_as_values_in_scenarios_samples_and_arrays():
    entries = BASE | {
        "extra_parameters": {"a": 0, "b": 0, "c": 0},
        "scenarios": {"early": {"a": "2020-01-31"}},
        "grid": {"b": pd.date_range("2020-02-02", periods=2)},
        "sample": {"method": "latin", "n": 8, "factors": {"c": {"uniform": [dt.date(2020, 2, 3), "2020-02-05"]}}},
    }
    record = load_experiment(entries).resolved
    assert (record["scenarios"], record["grid"]) == ({"early": {"a": -1}}, {"b": [1, 2]})
    assert record["sample"]["factors"] == {"c": {"uniform": {"low": 2, "high": 4}}}


@given(
    st.datetimes(dt.datetime(1300, 1, 1), dt.datetime(2400, 1, 1)).map(lambda moment: moment.replace(microsecond=0)),
    st.lists(st.integers(0, 10**9), min_size=1, max_size=4),
    st.sampled_from(["weeks", "day", "Hours since infection", "min", "s"]),
)
def test_a_date_survives_the_way_to_the_models_time_and_through_the_cube(start, seconds, unit):
    calendar = calendar_from(start, unit)
    moments = np.array([start + dt.timedelta(seconds=count) for count in seconds], "datetime64[s]")
    values, attrs = dates.encoded(calendar.elapsed(moments), start, calendar.unit)
    assert (dates.decoded_dates(values, attrs["units"]) == moments).all()


def test_a_date_counts_in_the_models_unit():
    entries = {"time": {"start": "2020-02-01", "end": "2020-02-15"}, "outputs": {"values": ["final_x"]}}
    ends = [load_experiment(entries | {"model": decay(unit)}).problem.time.end for unit in ("week", "hours")]
    assert ends == [2, 336]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"time": {"end": "2020-03-01"}}, r"\[time\] end has a date, but the run does not start on one"),
        ({"time": {"start": "2020-02-01", "end": "2020-01-01"}}, "end is 2020-01-01. It must be later than the start"),
        ({"time": {"start": "2020-02-30", "end": 9}}, "no date"),
        ({"time": {"start": "2020-02-01T00:00+01:00", "end": 9}}, "time zone"),
        ({"time": {"start": "2020-02-01", "end": 20201231}}, "after the year 9999"),
        ({"time": {"end": 9, "observe_from": 9}}, "observe_from is 9. It must be"),
        ({"time": {"period": 9}}, 'needs the key "end"'),
        ({"model": decay("year")}, "has no fixed length"),
        ({"model": decay("days since 2020-01-01")}, "Start on that date"),
        ({"parameters": {"beta": "2020-03-01"}}, 'has a date, but its unit is "1/day"'),
        ({"grid": {"initial_I": ["2020-03-01"]}}, "is a starting value"),
        (
            {"time": {"end": 9}, "changes": [{"parameter": "beta", "from": "2020-03-01", "value": 0}]},
            "entry 1 from: has a date, but",
        ),
    ],
)
def test_refusals(entries, message):
    with pytest.raises(sweep.InputError, match=message):
        load_experiment(BASE | entries)
