"""Headings and labels that change what the numbers mean: the sides of a matrix, summaries and units."""

import bz2
import gzip

import numpy as np
import pandas
import pytest

import sweep
from sweep.base import limits
from sweep.experiment.numbers import number
from tests.sheets.support import array, columns_of, load_table, table, workbook

AGES = ["0-19", "20-64", "65+"]
CONTACTS = pandas.DataFrame([[9, 5.8, 0.6], [2.4, 8, 1.2], [0.8, 3.9, 2.5]], AGES, AGES)
SETS = {"beta": [0.31, 0.42, 0.53], "gamma": [0.1, 0.125, 0.2]}
DRAWS = pandas.DataFrame(SETS)


def rows(header, form):
    """The sets below a header. `form` gets a row's number, its beta and its gamma."""
    lines = [form.format(*row) for row in zip((812, 17, 403), *SETS.values(), strict=True)]
    return "\n".join([header, *lines, ""])


def printed(matrix):
    return [[age, *values] for age, values in zip(AGES, matrix.values.tolist(), strict=True)]


@pytest.mark.parametrize(
    ("corner", "is_turned"),
    [
        *((corner, True) for corner in ("contact", "Age of contact", "contact \\ participant", "to/from", "cnt_age")),
        *((corner, True) for corner in ("participant → / contact ↓", "contacts/participants", "Contact age / years")),
        *((corner, False) for corner in ("participant \\ contact", "from/to", "age", "Age group of participant")),
        *((title, False) for title in ("contacts", "Contacts by age group", "contact matrix", "mean contacts")),
        *((unit, False) for unit in ("contacts/day", "contact/day", "contacts per day")),
    ],
)
def test_the_corner_says_which_side_is_which(corner, is_turned):
    written = CONTACTS.T if is_turned else CONTACTS
    np.testing.assert_array_equal(array("contacts", written.to_csv(index_label=corner)), CONTACTS)


def test_headings_above_and_beside_a_matrix():
    turned = printed(CONTACTS.T)
    sources = [
        workbook(a=[["Table 8"], [None, "Age group of participant"], ["Age of contact", *AGES], *turned]),
        workbook(a=[[None, "Participant"], [None, *AGES], *turned]),
        workbook(a=[[None, None, *AGES], ["Contact", *turned[0]], [None, *turned[1]], [None, *turned[2]]]),
        workbook(a=[[None, "Age of contact"], ["age", *AGES], *printed(CONTACTS)]),
        workbook(a=[["Contact"], [None, *AGES], *printed(CONTACTS)]),
        CONTACTS.T.rename_axis(index="contact", columns="participant"),
        CONTACTS.T.rename_axis(columns="participant"),
        CONTACTS.rename_axis(index="participant", columns="contact"),
    ]
    for source in sources:
        np.testing.assert_array_equal(array("contacts", source), CONTACTS)


READ = {
    "a mean below an index": (DRAWS.to_csv() + "mean,0.42,0.14\nmin,0.31,0.1\n", '2 summary rows skipped ("mean", '),
    "a total that adds up": (rows("set,beta,gamma", "s{},{},{}") + "Total,1.26,0.425\n", "1 summary row"),
    "a total below values": (rows("beta,gamma", "{1},{2}") + "Total,0.425\n", "1 summary row"),
    "a subset from R": (rows('"beta" "gamma"', '"{}" {} {}'), "row numbers skipped"),
    "a resample from R": (rows('"beta"\t"gamma"', '"{}.1"\t{}\t{}'), "row numbers skipped"),
    "JAGS": (rows("deviance,beta,gamma", "{},{},{}"), '"deviance"'),
    "comments after commas": (rows("beta,gamma # rates, per day", "{1},{2} # run {0}, good"), "3 inline comments"),
    "comments after spaces": (rows("beta gamma", "{1} {2} # run {0}"), "3 inline comments"),
    "comments in a cell": (rows("beta,gamma", "{1},{2},# run {0}"), "3 inline comments"),
    "gzip": (gzip.compress(DRAWS.to_csv().encode()), "row numbers skipped"),
    "ArviZ": (
        rows(""""('prior', 'beta')","('posterior', 'beta')","('posterior', 'gamma')\"""", "{},{},{}"),
        "1 non-posterior column",
    ),
    "a rate in German": (rows("beta (pro Tag),gamma (1/Tag),draw", "{1},{2},{0}"), '"draw"'),
}


@pytest.mark.parametrize("form", READ)
def test_what_is_no_parameter_set_is_passed_over(form):
    content, said = READ[form]
    experiment = load_table(content)
    assert columns_of(experiment) == SETS
    assert said in experiment.reading[0]
    assert experiment.notes == []


REFUSED = {
    "describe": (DRAWS.describe(), 'is labelled "count"'),
    "describe, saved": (DRAWS.describe().to_csv(), 'row 2 is labelled "count"'),
    "describe, headed": (DRAWS.describe().to_csv(index_label="statistic"), 'row 2 is labelled "count"'),
    "a mean of draws": ("draw,beta\nd1,1\nd2,2\nMean,1.5\n", 'is labelled "Mean"'),
    "a total lockdown": ("lockdown,beta\nnone,0.5\npartial,0.3\ntotal,0.1\n", 'is labelled "total"'),
    "Stan's summary": ("name,Mean,StdDev\nbeta,0.4,0.1\ngamma,0.2,0.05\n", "a row for each parameter"),
    "a column without a heading": (rows("beta gamma", "{} {} {}"), "3 cells under 2 headings"),
    "weeks in German": (rows("beta,gamma (1/Woche)", "{1},{2}"), 'has the unit "1/Woche"'),
    "bzip2": (bz2.compress(b"beta\n1\n"), "is compressed"),
    "half a gzip file": (gzip.compress(b"beta\n1\n")[:-9], "damaged or incomplete"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_what_is_no_table_of_sets_is_refused(form):
    content, said = REFUSED[form]
    with pytest.raises(sweep.InputError, match=said):
        table(content)


def test_gzip_keeps_to_the_size_limit():
    with pytest.raises(sweep.InputError, match="unpacks to more than the size limit"):
        table(gzip.compress(b"1" * limits.MIB) * (limits.TABLE_FILE_BYTES // limits.MIB + 1))


@pytest.mark.parametrize("labels", [["2.5%", "50%", "97.5%"], ["min", "mean", "max"], ["1", "2", "worst"]])
def test_scenarios_keep_their_labels(labels):
    experiment = load_table(DRAWS.set_axis(labels).to_csv())
    assert columns_of(experiment) == SETS
    assert experiment.axes[0].labels["row_label"].tolist() == labels


def test_elements_from_arviz_go_by_their_labels():
    draws = pandas.DataFrame({"draw": [0], ("posterior", "susceptibility[0]", "65+"): [1.5]})
    for source in (draws, draws.to_csv()):
        assert table(source, "age_seir") == {"susceptibility[65+]": [1.5]}


def test_a_rate_that_is_not_understood_gets_a_warning():
    [note] = load_table("gamma (1/fortnight)\n0.5\n").notes
    assert 'the unit "1/fortnight" is not understood' in note


def test_faults_of_arrays_are_named():
    with pytest.raises(sweep.InputError, match='has the unit "%"'):
        array("susceptibility", "age,percent\n0-19,50\n20-64,100\n65+,150\n")
    with pytest.raises(sweep.InputError, match='the date "2019-10-01" among its labels'):
        array("contacts", CONTACTS.rename(columns={"0-19": "2019-10-01"}).to_csv())


def test_a_footnote_is_no_digit():
    with pytest.raises(sweep.InputError, match="footnote"):
        number("0.3¹")
