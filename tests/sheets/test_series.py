"""Tables over time: which column is the time, and what its dates mean."""

import datetime
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import sweep
from sweep.sheets.account import Account
from sweep.sheets.series import read_series
from sweep.sheets.sources import Source
from sweep.sheets.time_columns import Run
from tests.sheets.support import course, load, load_course, saved, workbook

DAYS = [datetime.datetime(2020, 3, day) for day in (1, 8, 15)]
VALUES = [1, 0.35, 0.5]
RIGHT = ([0, 7, 14], VALUES)
SERIES = pandas.Series(VALUES, pandas.DatetimeIndex(DAYS))


def dated(cells, header="date;x"):
    return header + "\n" + "".join(f"{cell};{value}\n" for cell, value in zip(cells, VALUES, strict=True))


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y年%m月%d日", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d. %m. %Y"),
        *("%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %dth %B %Y"),
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT00:00:00Z", "%Y-%m-%dT00:00:00+01:00", "%m/%d/%Y 12:00 AM"),
        "%Y-%m-%dT05:30:00+05:30",
    ],
)
@pytest.mark.parametrize("header", ["date;x", "Stichtag;x"])
def test_dates_in_any_spelling(form, header):
    content = dated([day.strftime(form) for day in DAYS], header)
    assert course(content) == RIGHT
    with pytest.raises(sweep.InputError, match=r"dated start|date_order"):
        course(content, start=0)


FORMS = {
    "an index beside dates": ",date,x\n0,2020-03-01,1\n1,2020-03-08,0.35\n2,2020-03-15,0.5\n",
    "R's row names": '"date" "x"\n"1" 2020-03-01 1\n"2" 2020-03-08 0.35\n"3" 2020-03-15 0.5\n',
    "an index beside times": ",time,x\n0,0,1\n1,7,0.35\n2,14,0.5\n",
    "an index beside other times": ",days_since_start,x\n0,0,1\n1,7,0.35\n2,14,0.5\n",
    "an index beside serial numbers": ",when,x\n0,43891,1\n1,43898,0.35\n2,43905,0.5\n",
    "eight digits last": "x,when\n1,20200301\n0.35,20200308\n0.5,20200315\n",
    "an index and no header": "0,2020-03-01,1\n1,2020-03-08,0.35\n2,2020-03-15,0.5\n",
    "a saved Series": SERIES.to_csv(),
    "a saved Series of times": pandas.Series(VALUES, [0, 7, 14]).rename_axis("time").to_csv(),
    "serial numbers": dated([43891, 43898, 43905]),
    "serial numbers as times": dated([43891, 43898, 43905], "time;x"),
    "seconds since 1970": dated([1583020800, 1583625600, 1584230400], "timestamp;x"),
    "no header": "2020-03-01,1\n2020-03-08,0.35\n2020-03-15,0.5\n",
    "no header, and spaces": "0 1\n7 0.35\n14 0.5\n",
    "dates last": "x,region,when\n1,north,2020-03-01\n0.35,north,2020-03-08\n0.5,north,2020-03-15\n",
    "three columns": "year,month,day,x\n2020,3,1,1\n2020,3,8,0.35\n2020,3,15,0.5\n",
    "days of the year too": "day,date,x\n61,2020-03-01,1\n68,2020-03-08,0.35\n75,2020-03-15,0.5\n",
    "newest first": SERIES[::-1].to_csv(),
    "no heading for the values": "time,\n0,1\n7,0.35\n14,0.5\n",
    "a unit": "time (days),x (%)\n0,100%\n7,35%\n14,50%\n",
    "a total below dates": SERIES.to_csv() + "Total,1.85\n",
    "a mean below times": "time,x\n0,1\n7,0.35\n14,0.5\nMean,0.62\n",
    "inline comments": "time,x\n0,1\n7,0.35 # lockdown, stage 2\n14,0.5\n",
    "a percentile": dated([0, 7, 14], "time;percentile_50"),
    "Series": SERIES,
    "Series of durations": pandas.Series(VALUES, SERIES.index - DAYS[0]),
    "Series of periods": SERIES.to_period("D"),
    "DataFrame": pandas.DataFrame({"x": VALUES, "date": DAYS}),
    "DataArray": xarray.DataArray(SERIES),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_time_is_found(form):
    assert course(FORMS[form]) == RIGHT


def test_workbooks_netcdf_and_lists():
    assert course(workbook(a=[["date", "x"], *zip(DAYS, VALUES, strict=True)])) == RIGHT
    xarray.DataArray(SERIES, name="x").to_netcdf("x.nc")
    assert course(Path("x.nc")) == RIGHT
    for scale in (SERIES, {"times": [day.date() for day in DAYS], "values": VALUES}):
        experiment = load("sir", time={"start": DAYS[0], "end": 20}, changes=[{"parameter": "beta", "scale": scale}])
        assert experiment.resolved["changes"][0]["scale"]["times"] == [0, 7, 14]


def test_day_and_month_are_settled_by_the_column_or_by_a_key():
    ambiguous = dated(["03/04/2020", "04/04/2020", "05/04/2020"])
    with pytest.raises(
        sweep.InputError, match=r'row 2.* may be 2020-04-03 or 2020-03-04.* date_order = "dmy" or "mdy"'
    ):
        course(ambiguous)
    assert course(ambiguous, date_order="dmy")[0] == [33, 34, 35]
    assert course(ambiguous, date_order="mdy")[0] == [3, 34, 64]
    sorted_one_way = load_course(dated(["03/03/2020", "10/03/2020", "07/04/2020"]))
    assert sorted_one_way.resolved["changes"][0]["scale"]["times"] == [2, 9, 37]
    assert "day first" in sorted_one_way.reading[0]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (dated(["13/03/2020", "03/14/2020", "15/03/2020"]), 'row 3, column "date" holds "03/14/2020"'),
        (dated(["2020-03-01", "2020-02-30", "2020-03-15"]), 'holds "2020-02-30"'),
        (dated(["2020-03-01", "", "2020-03-15"]), 'row 3, column "date"'),
        (dated([20200301, 20200332, 20200401]), "has 20200332"),
        (dated(["1/3", "8/3", "15/3"]), "with its year"),
        (dated(["2020-03-01", "2020-03-01", "2020-03-15"]), "2020-03-01 after 2020-03-01"),
        (dated([0, 1, 2], "week;x"), "counts weeks, but the model's time is in days"),
        (dated([0, 7, 14], "time;x (%)"), 'has the unit "%"'),
        (",when,x\n0,1 März 2020,1\n1,8 März 2020,2\n", 'needs a column "time" or "date"'),
        (dated(["1 März 2020", "8 März 2020", "15 März 2020"]), "which is no date"),
        (dated(["1.3", "8.3", "15.3"]), "no clear date"),
        (dated([200301, 200308, 200315]), "no clear date"),
        (",a,b\n0,1,5\n1,2,6\n", 'needs a column "time" or "date"'),
        ("value,Tag\n1,0\n2,7\n", 'needs a column "time" or "date"'),
        ("time,a,b\n0,1,5\n1,2,6\n", "Choose with column"),
        (",date\n0,2020-03-01\n1,2020-03-02\n", "one of values"),
        ("from,to,x\n2020-03-01,2020-03-07,1\n", "several columns of dates"),
        *((dated([10, 11, 12], f"{week};x"), "counts weeks") for week in ("epiweek", "KW", "Semana", "ISOWeek")),
        *((dated([62, 69, 76], f"{day};x"), "beginning of a year") for day in ("day_of_year", "DOY", "dayOfYear")),
        (dated([18323, 18330, 18337]), "no clear date"),
        (dated(["2020-10", "2020-11", "2020-12"], "year_week;x"), "a week that is written like a month"),
        ("year,week,x\n2020,10,1\n2020,11,2\n", "the year and the week in two columns"),
        (dated([0, 7, 14], "time;mobility_percent"), 'has the unit "%"'),
        (dated([0, 7, 14], "time;pctAtHome"), 'has the unit "%"'),
        (dated([0, 7, 14], "time;parks_percent_change_from_baseline"), "holds changes in percent"),
        (xarray.DataArray(SERIES, name="mobility_percent"), 'has the unit "%"'),
        ("region,2020-03-02,2020-03-09\nUK,1,0.9\n", "dates along a row"),
        ("region,time,x\nA,0,1\nA,7,2\nB,0,1\nB,7,3\n", 'a series for each "region": "A", "B"'),
        ("time,x\n0,1\n7,\n", 'row 3, column "x" is empty'),
    ],
)
def test_what_is_in_doubt_is_refused(content, said):
    with pytest.raises(sweep.InputError) as caught:
        course(content)
    assert said in str(caught.value)


def test_a_time_of_day_in_a_column_of_its_own():
    assert course("date,time,x\n2020-03-01,12:00,1\n2020-03-02,18:00,2\n") == ([0.5, 1.75], [1, 2])


def test_large_numbers_are_times_if_the_run_reaches_them():
    assert course(dated([43891, 43898, 43905], "time;x"), start=0, end=50_000)[0] == [43891, 43898, 43905]
    assert course("day,date,x\n0,2020-03-01,1\n7,2020-03-08,2\n", start=0) == ([0, 7], [1, 2])


def test_a_table_outside_the_run_gets_a_warning():
    assert load_course(dated([0, 7, 14], "time;x")).notes == []
    [late] = load_course(dated([2020, 2021, 2022], "time;x"), start=0).notes
    assert "from 2020 to 2022, wholly outside the run from 0 to 100. It is held at 1 " in late
    [early] = load_course(SERIES, start="2021-03-01").notes
    assert "from 2020-03-01 to 2020-03-15" in early


@pytest.mark.parametrize(
    ("header", "said"),
    [
        ("tydzień;x", 'column "tydzień" is taken for the model\'s time'),
        ("time (fortnights);x", "is taken for the model's time"),
        ("date;x", "is taken for the model's time"),
        ("time;x (1/week)", "is not converted"),
        *((header, None) for header in ("t;x", "Tag;x", "days_since_start;x", "elapsed time;x (1/day)")),
    ],
)
def test_a_heading_that_is_not_known_gets_a_warning(header, said):
    notes = load_course(dated([0, 7, 14], header)).notes
    assert [said in note for note in notes] == ([True] if said else [])


def test_reports_may_be_missing():
    source = Source(saved("date,cases\n2020-03-01,\n2020-03-02,3\n2020-03-03,NA\n2020-03-04,8\n2020-03-05,\n"))
    times, cases = read_series(source, Run(0, 10, "day", DAYS[0]), Account(), may_be_missing=True)
    assert (times == np.arange("2020-03-01", "2020-03-06", dtype="datetime64[D]")).all()
    np.testing.assert_array_equal(cases, [np.nan, 3, np.nan, 8, np.nan])
