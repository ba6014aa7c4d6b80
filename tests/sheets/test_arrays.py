"""Vectors and matrices follow their labels, wherever those stand and however they are spelt."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import sweep
from tests.sheets.support import array, load, workbook
from tests.support import close

AGES = ["0-19", "20-64", "65+"]
MATRIX = np.array([[9, 5.8, 0.6], [2.4, 8, 1.2], [0.8, 3.9, 2.5]])
VECTOR = np.array([0.8, 1.5, 1.2])
FRAME = pandas.DataFrame(MATRIX, AGES, AGES)
SERIES = pandas.Series(VECTOR, AGES)
TURNED = FRAME.iloc[[2, 0, 1], [1, 2, 0]]
REVERSED = FRAME.iloc[::-1, ::-1]
LONG = TURNED.stack().rename_axis(["age", "contact_age"]).rename("rate").reset_index()


def respelt(*labels):
    names = dict(zip(AGES, labels, strict=True))
    return TURNED.rename(index=names, columns=names)


def model(rows, columns=None):
    """With the vector v along the rows, and the matrix m."""
    dims = {"row": rows, "column": columns or rows}
    parameters = {"v": sweep.Parameter(1, dims=["row"]), "m": sweep.Parameter(1, dims=["row", "column"])}
    return sweep.Model(
        lambda t, y, p: {"I": (p.v.sum() + p.m.sum() - 1) * y.I},
        {"I": 0.1},
        parameters,
        dims=dims,
        infected=["I"],
        new_infections=lambda t, y, p: {"I": (p.v.sum() + p.m.sum()) * y.I},
    )


MATRICES = {
    "labels above only": "65+,20-64,0-19\n2.5,3.9,0.8\n1.2,8,2.4\n0.6,5.8,9\n",
    "labels beside only": REVERSED.to_csv(header=False),
    "labels above, and an index": REVERSED.reset_index(drop=True).to_csv(),
    "labels beside, and V1": REVERSED.set_axis(["V1", "V2", "V3"], axis=1).to_csv(),
    "labels under V1": REVERSED.set_axis(["V2", "V3", "V4"], axis=1).to_csv(index_label="V1"),
    "numbered groups": FRAME.set_axis(["group_1", "group_2", "group_3"], axis=1).to_csv(),
    "an index and labels": TURNED.reset_index(names="age").to_csv(),
    "pandas's numbers": pandas.DataFrame(MATRIX).to_csv(),
    "pandas's numbers above": pandas.DataFrame(MATRIX).to_csv(index=False),
    "spaces": "9 5.8 0.6\n2.4 8 1.2\n0.8 3.9 2.5\n",
    "printed": TURNED.to_string(),
    "printed with numbers": pandas.DataFrame(MATRIX).to_string(),
    "NumPy": "# 65+ 20-64 0-19\n2.5 3.9 0.8\n1.2 8 2.4\n0.6 5.8 9\n",
    "a title with a year": "Contacts,2020\n\n" + FRAME.to_csv(header=False, index=False),
    "intervals": respelt("[0,20)", "[20,65)", "[65,Inf)").to_csv(),
    "intervals without quotes": respelt("[0,20)", "[20,65)", "65+").to_csv().replace('"', ""),
    "a row switched off": FRAME.to_csv() + "# 65+,1,1,1\n",
    "NumPy with a header of commas": "# 65+,20-64,0-19\n2.5 3.9 0.8\n1.2 8 2.4\n0.6 5.8 9\n",
    "words": respelt("Under 20", "20 to 64 years", "65 and over").to_csv(),
    "R's names": respelt("X0.19", "X20.64", "X65.").to_csv(),
    "first ages": respelt(0, 20, 65).to_csv(),
    "totals": TURNED.assign(Total=1).T.assign(Total=2).T.to_csv(),
    "long": LONG.to_csv(index=False),
    "long with an index": LONG.to_csv(),
    "long without a header": LONG.to_csv(index=False, header=False),
    "long with its columns reversed": LONG.iloc[:, ::-1].to_csv(index=False),
    "long with numbers": pandas.DataFrame(MATRIX).stack().to_csv(header=["x"], index_label=["i", "j"]),
    "long from pandas": TURNED.stack().to_csv(),
    "long with intervals": respelt("[0,20)", "[20,65)", "65+").stack().to_csv(header=["x"], index_label=["from", "to"]),
    "DataFrame": TURNED,
    "DataFrame with labels above": REVERSED.reset_index(drop=True),
    "DataFrame without labels": pandas.DataFrame(MATRIX),
    "long DataFrame": LONG,
    "stacked Series": TURNED.stack(),
    "DataArray": xarray.DataArray(TURNED, dims=["age", "contact"]),
    "transposed DataArray": xarray.DataArray(TURNED, dims=["age", "contact"]).T,
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix(form):
    assert array("contacts", MATRICES[form]).tolist() == MATRIX.tolist()


VECTORS = {
    "Series": SERIES[::-1],
    "Series without labels": pandas.Series(VECTOR),
    "saved Series": SERIES[::-1].to_csv(),
    "saved Series without labels": pandas.Series(VECTOR).to_csv(),
    "in a row with numbers": pandas.DataFrame([VECTOR]).to_csv(),
    "in a row with spaces": "0.8 1.5 1.2\n",
    "in a column with spaces": "65+ 1.2\n0-19 0.8\n20-64 1.5\n",
    "decimal commas": "0,8\n1,5\n1,2\n",
    "among others": "age,severity,susceptibility\n65+,0.1,1.2\n0-19,0.2,0.8\n20-64,0.3,1.5\n",
    "first ages": "from age,x\n65,1.2\n0,0.8\n20,1.5\n",
    "details above": "Run,7\nage,x\n65+,1.2\n0-19,0.8\n20-64,1.5\n",
    "numbered groups": "V1,V2\n1,0.8\n2,1.5\n3,1.2\n",
    "with a total": "age,x\n65+,1.2\n0-19,0.8\n20-64,1.5\nTotal,3.5\n",
    "DataArray": xarray.DataArray(SERIES[::-1]),
}


@pytest.mark.parametrize("form", VECTORS)
def test_a_vector(form):
    assert array("susceptibility", VECTORS[form]).tolist() == VECTOR.tolist()


def test_whole_numbers_beside_an_index_are_no_decimals():
    counts = pandas.Series([24000, 57990, 18000])
    for content in (counts.to_csv(), counts.to_csv(header=["n"], index_label="index"), "24 000\n57 990\n18 000\n"):
        assert array("initial_S", content).tolist() == counts.tolist()


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("contacts", "old,middle,young\n1,2,3\n4,5,6\n7,8,9\n", '"old" is not one of the model'),
        ("contacts", respelt("[0,19)", "[20,65)", "65+").to_csv(), '"[0,19)" is not one of the model'),
        ("contacts", respelt(5, 40, 70).to_csv(), "It needs 3 rows of 3"),
        ("contacts", FRAME.to_csv() + "\n" + FRAME.to_csv(), "has 6 rows"),
        ("contacts", FRAME.assign(other=1.5).to_csv(), "It needs 3 rows of 3"),
        ("contacts", FRAME.to_csv().replace("8.0", ""), 'row 3, column "20-64" is empty'),
        ("contacts", LONG[1:].to_csv(), "has 0 rows for [65+,20-64]"),
        ("contacts", pandas.concat([LONG, LONG[:1]]).to_csv(index=False), "has 2 rows for [65+,20-64]"),
        ("contacts", LONG.assign(sd=0.5).to_csv(index=False), "Choose with column"),
        ("contacts", pandas.DataFrame(MATRIX).iloc[[2, 0, 1]], '"2" is not one of the model'),
        ("susceptibility", pandas.Series(VECTOR, ["c", "b", "a"]), '"c" is not one of the model'),
        ("susceptibility", pandas.Series(VECTOR).sort_values(), "is not one of the model"),
        ("susceptibility", SERIES[:2], "It needs each of"),
        ("susceptibility", "0\n0.8\n1.5\n1.2\n", "It needs 3 numbers"),
        ("susceptibility", "old,middle,young\n1,2,3\n", '"old" is not one of the model'),
        ("severity", "age,severity (%)\n0-19,0.2\n20-64,0.5\n65+,1\n", 'has the unit "%"'),
        ("beta", SERIES, "one number is needed"),
    ],
)
def test_labels_are_never_passed_over(name, content, said):
    with pytest.raises(sweep.InputError) as caught:
        array(name, content)
    assert said in str(caught.value)


def test_workbooks_and_netcdf():
    rows = [["", *TURNED.columns], *TURNED.reset_index().values.tolist()]
    path = workbook(home=rows, school=[[1, 2, 3]] * 3)
    close(array("contacts", path, sheet="home"), MATRIX)
    with pytest.raises(sweep.InputError, match="Choose with sheet"):
        array("contacts", path)

    both = xarray.Dataset({"contacts": xarray.DataArray(TURNED, dims=["age", "with"]), "other": 1.0})
    both.to_netcdf("both.nc")
    close(array("contacts", Path("both.nc")), MATRIX)


def test_objects_stand_wherever_an_array_may():
    experiment = load("age_seir", parameters={"contacts": TURNED}, scenarios={"a": {"susceptibility": SERIES[::-1]}})
    close(experiment.resolved["parameters"]["contacts"], MATRIX)
    assert list(experiment.resolved["scenarios"]["a"].values()) == VECTOR.tolist()

    def declared(value):
        return sweep.Model(
            lambda t, y, p: {"x": p.m @ y.x},
            {"x": sweep.State(SERIES[::-1], dims=["age"])},
            {"m": sweep.Parameter(value, dims=["age", "age"])},
            dims={"age": AGES},
        )

    close(declared(TURNED).parameters["m"].value, MATRIX)
    close(declared(TURNED).states["x"].value, VECTOR)
    with pytest.raises(sweep.InputError, match='parameter "m" holds more than its values'):
        declared(TURNED.assign(note="checked"))


def test_labels_that_are_numbers():
    by_number = model([2, 0, 1])
    close(array("m", pandas.DataFrame(MATRIX).to_csv(), by_number), MATRIX[[2, 0, 1]][:, [2, 0, 1]])
    close(array("v", pandas.Series(VECTOR), by_number), VECTOR[[2, 0, 1]])
    close(array("v", ",row,x\n0,1,10\n1,2,20\n2,0,30\n", by_number), [20, 30, 10])
    close(array("v", "0,1,2\n5,6,7\n", by_number), [7, 5, 6])


def test_a_matrix_over_two_dimensions_may_be_transposed():
    frame = pandas.DataFrame(MATRIX[:, :2], AGES, ["north", "south"])
    by_region = model(AGES, ["north", "south"])
    for content in (frame.T.to_csv(), frame.T.stack().to_csv(), frame.iloc[:, ::-1].to_csv(index=False)):
        close(array("m", content, by_region), frame)


@pytest.mark.parametrize(("encoding", "labels"), [("cp1251", ["дети", "взрослые"]), ("cp932", ["子供", "大人"])])
def test_the_models_labels_show_the_code_page(encoding, labels):
    close(array("v", f"{labels[1]},2\n{labels[0]},1\n".encode(encoding), model(labels)), [1, 2])


def test_intervals_in_an_elements_name():
    by_interval = model(["[0,20)", "[20,65]"])
    settings = {"m[[0,20),[20,65]]": 5, "m[[20,65], [0,20)]": 6, "v[[20,65]]": 7, "v[0-19]": 8}
    resolved = load(by_interval, parameters=settings).resolved["parameters"]
    assert (resolved["m"], resolved["v"]) == ([[1, 5], [6, 1]], [8, 7])
    assert load("age_seir", grid={"contacts[[0,20),65+]": [1, 2]}).axes[0].name == "contacts[0-19,65+]"
