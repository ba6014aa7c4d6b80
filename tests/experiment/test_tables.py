"""Tables, arrays and courses from files as people really save them."""

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.experiment.resolve import load_experiment
from tests.support import close, solve

CLEAN = "beta,gamma\n0.5,0.25\n1.5,0.125\n2,1e-3\n"
VALUES = {"beta": [0.5, 1.5, 2], "gamma": [0.25, 0.125, 0.001]}
LABELLED = "draw name,beta,gamma\ncafé,0.5,0.25\nb,1.5,0.125\nc,2,1e-3\n"


def table(folder, content, name="draws.csv", model="sveirs", **options):
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    entries = {"model": model, "table": {"file": folder / name, **options}, "outputs": {"values": ["R0"]}}
    return {target.label: column.tolist() for target, column in load_experiment(entries).axes[0].columns.items()}


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "legacy code page": LABELLED.encode("cp1252"),
    "Greek code page": CLEAN.replace("beta", "β").encode("cp1253"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'beta,gamma\n"0,5","0,25"\n"1,5","0,125"\n2,"0,001"\n',
    "semicolons and points": CLEAN.replace(",", ";"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Draws of beta, 2025\n\n" + CLEAN,
    "title with a number": "Run,7\nbeta,\n" + CLEAN,
    "comments": "# made by a sampler\n" + CLEAN + "# took 3 s\n",
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " ,\u00a0 ").replace("\n", " \n"),
    "letter case": CLEAN.replace("beta", "BETA").replace("gamma", "Gamma"),
    "Greek letters": CLEAN.replace("beta", "β").replace("gamma", "γ"),
    "pandas index": ",beta,gamma\n0,0.5,0.25\n1,1.5,0.125\n2,2,1e-3\n",
    "R row names": '"beta","gamma"\n"1",0.5,0.25\n"2",1.5,0.125\n"3",2,1e-3\n',
    "sampler columns": "lp__,.chain,beta,gamma\n-3.2,1,0.5,0.25\n-7,1,1.5,0.125\n-1,2,2,1e-3\n",
    "labels": LABELLED,
    "percent": "beta,gamma\n0.5,25%\n1.5,12.5%\n2,0.1%",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_values(tmp_path, form):
    assert table(tmp_path, SAVED[form]) == VALUES


def test_one_column_with_decimal_commas(tmp_path):
    assert table(tmp_path, "beta\n0,5\n1,5\n") == {"beta": [0.5, 1.5]}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN.replace("1.5", ""), 'row 3, column "beta" is empty'),
        (CLEAN.replace(",0.125", ""), 'row 3, column "gamma" is empty'),
        (CLEAN.replace("1.5", "NA"), 'row 3, column "beta" holds "NA"'),
        (CLEAN.replace("1.5", "inf"), 'row 3, column "beta" holds "inf"'),
        (CLEAN.replace("1.5", "-1.5"), 'row 3, column "beta" has the value -1.5, outside its bounds'),
        (CLEAN.replace("gamma", "gama"), 'Did you mean "gamma"?'),
        (CLEAN.replace("gamma", "weight"), 'add ignore = ["weight"]'),
        (CLEAN.replace("gamma", "β"), 'two columns for "beta"'),
        (CLEAN.replace(".", ","), "row 2 has 4 cells under 2 headings"),
        ("beta;gamma\n1.250;1\n", 'row 2, column "beta" holds "1.250", whose mark may be decimal'),
        ("beta\tgamma\n1,250\t1\n", "whose mark may be decimal"),
        ("beta;gamma\n0,5;0.25\n", "Use one mark throughout"),
        (LABELLED + "Total,5,0.376\n", 'row 5 is labelled "Total"'),
        ("beta,gamma\n", "has no rows"),
        ("", "has no rows"),
        ("1,2\n3,4\n", "Head each column"),
        (b"PK\x03\x04\x14\x00\x06\x00binary", "as CSV"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, said):
    with pytest.raises(sweep.InputError, match=r"\[table\] .*draws.csv") as caught:
        table(tmp_path, content)
    assert said in str(caught.value)


def test_options_settle_the_doubts(tmp_path):
    assert table(tmp_path, "beta;weight\n1.250;7\n", decimal=",", ignore=["weight"]) == {"beta": [1250]}
    with pytest.raises(sweep.InputError, match='"S" is a state'):  # and not the parameter s
        table(tmp_path, "beta,S\n0.5,0.2\n", model="sveqaijr")


def test_netcdf_draws_by_chain(tmp_path):
    draws = np.arange(6).reshape(2, 3) / 10
    xarray.Dataset({"beta": (("chain", "draw"), draws)}, {"chain": [0, 1]}).to_netcdf(
        tmp_path / "fit.nc", group="posterior"
    )
    assert table(tmp_path, None, "fit.nc") == {"beta": draws.ravel().tolist()}
    xarray.Dataset({"beta": ("draw", [0.1, np.nan])}).to_netcdf(tmp_path / "gap.nc", format="NETCDF3_CLASSIC")
    with pytest.raises(sweep.InputError, match='row 1, column "beta" is empty'):
        table(tmp_path, None, "gap.nc")


def test_a_table_multiplies_with_scenarios_and_a_grid(tmp_path):
    (tmp_path / "draws.csv").write_text(LABELLED, "utf-8")
    cube = solve(
        "sir",
        ["R0"],
        table={"file": tmp_path / "draws.csv"},
        scenarios={"all": {}, "few": {"initial_S": 0.49}},
        grid={"initial_R": [0, 1, 2, 3]},
    )
    assert cube.R0.dims == ("row", "scenario", "initial_R")
    close(cube.R0, np.broadcast_to(np.outer([2, 12, 2000], [1, 0.5])[..., None], (3, 2, 4)), rtol=1e-12)
    assert cube.row_label.values.tolist() == ["café", "b", "c"]
    assert cube.beta.values.tolist() == VALUES["beta"]


MATRIX = np.arange(1, 10).reshape(3, 3) / 2


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("contacts", "0.5,1,1.5\n2,2.5,3\n3.5,4,4.5\n", MATRIX),
        ("contacts", "Contacts a day\n;65+;0-19;20-64\n20-64;3;2;2,5\n0-19;1,5;0,5;1\n65+;4,5;3,5;4\n", MATRIX),
        ("contacts", "V1,V2,V3\n0.5,1,1.5\n2,2.5,3\n3.5,4,4.5\n", MATRIX),
        ("susceptibility", "age,value\n65+,3\n0-19,1\n20-64,2\n", [1, 2, 3]),
        ("susceptibility", "65+,0-19,20-64\n3,1,2\n", [1, 2, 3]),
        ("susceptibility", "1\n2\n3\n", [1, 2, 3]),
        ("susceptibility", ",value,,age\n,3,,65+\n,1,,0-19\n,2,,20-64\n", [1, 2, 3]),
        ("contacts", "1,2\n3,4\n", "needs 3 rows of 3 numbers"),
        ("susceptibility", "0-19,1\n20-64,2\n64+,3\n", '"64+" is not one of the model'),
    ],
)
def test_arrays_from_files_follow_their_labels(tmp_path, name, content, expected):
    (tmp_path / "array.csv").write_text(content)
    entries = {
        "model": "age_seir",
        "parameters": {name: {"file": tmp_path / "array.csv"}},
        "outputs": {"values": ["R0"]},
    }
    if isinstance(expected, str):
        with pytest.raises(sweep.InputError) as caught:
            load_experiment(entries)
        assert expected in str(caught.value)
    else:
        close(load_experiment(entries).resolved["parameters"][name], expected)


def test_a_course_from_a_file(tmp_path):
    (tmp_path / "mobility.csv").write_text("shops;Day;work\n1;0;0,9\n1;10;0,4\n")
    change = {"parameter": "beta", "scale": {"file": tmp_path / "mobility.csv", "column": "work"}}
    resolved = load_experiment({"model": "sir", "changes": [change], "outputs": {"values": ["R0"]}}).resolved
    assert resolved["changes"][0]["scale"] == {"times": [0, 10], "values": [0.9, 0.4], "interpolate": "linear"}


@given(
    rows=st.lists(st.tuples(*[st.floats(0, 1e6)] * 2), min_size=1, max_size=5),
    form=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\n\n"]),
    title=st.sampled_from(["", "Posterior draws", "beta and gamma, fitted"]),
)
def test_any_numbers_come_back_exactly_or_are_called_ambiguous(tmp_path_factory, rows, form, encoding, ending, title):
    lines = [title, form[0].join(VALUES), *(form[0].join(repr(x).replace(".", form[1]) for x in row) for row in rows)]
    try:
        found = table(tmp_path_factory.getbasetemp(), ending.join(lines).encode(encoding))
    except sweep.InputError as error:
        assert "whose mark may be decimal" in str(error)
    else:
        assert list(zip(*found.values(), strict=True)) == rows


@given(
    st.lists(
        st.sampled_from(["beta", "gamma", "x", ",", ";", "\t", "\n", '"', "0.5", "1,5", "-", "é", "\0", " ", "1e999"]),
        max_size=25,
    )
)
def test_any_text_gives_a_result_or_a_clear_error(tmp_path_factory, pieces):
    try:
        assert all(
            np.isfinite(column).all() for column in table(tmp_path_factory.getbasetemp(), "".join(pieces)).values()
        )
    except sweep.InputError as error:
        assert "draws.csv" in str(error)
