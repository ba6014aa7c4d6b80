"""Every row and column of a [table] is used, or passed over for a reason that the summary gives."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import sweep
from sweep.base import limits
from sweep.sheets import long_text
from tests.sheets.support import columns_of, load, load_table, saved, table, workbook
from tests.support import command

VALUES = {"beta": [0.5, 1.5, 2], "gamma": [0.2, 0.125, 0.001]}
CLEAN = "beta,gamma\n0.5,0.2\n1.5,0.125\n2,1e-3\n"
LABELLED = "label,beta,gamma\n{},0.5,0.2\n{},1.5,0.125\n{},2,1e-3\n"
ROWS = [["beta", "gamma"], [0.5, 0.2], [1.5, 0.125], [2, 0.001]]

# For each form of the same table, what the summary must say of it.
SAVED = {
    "clean": (CLEAN, None),
    "two blocks": ("beta,gamma\n0.5,0.2\n\nbeta,gamma\n1.5,0.125\n2,1e-3\n", "1 empty row skipped; 1 repeated header"),
    "blocks in other orders": ("beta,gamma\n0.5,0.2\n1.5,0.125\nGamma,Beta\n1e-3,2\n", "1 repeated header"),
    "titled blocks": ("Low\nbeta,gamma\n0.5,0.2\n\nHigh\nbeta,gamma\n1.5,0.125\n2,1e-3\n", '1 note skipped ("High")'),
    "spaces": (CLEAN.replace(",", " "), None),
    "aligned": ("  beta   gamma\n   0.5     0.2\n   1.5 \t 0.125\n     2    1e-3\n", None),
    "spaces and decimal commas": (CLEAN.replace(",", " ").replace(".", ","), None),
    "printed labels": (
        "label     beta  gamma\nlow risk  0.5   0.2\nmid risk  1.5   0.125\ntop       2     1e-3\n",
        None,
    ),
    "write.table": ('"beta" "gamma"\n"1" 0.5 0.2\n"2" 1.5 0.125\n"3" 2 1e-3\n', "row numbers"),
    "NumPy": ("# " + CLEAN, None),
    "NumPy with spaces": ("# fitted\n# " + CLEAN.replace(",", " "), "1 comment line"),
    "NumPy with a header of commas": ("# beta,gamma\n0.5 0.2\n1.5 0.125\n2 1e-3\n", None),
    "NumPy with a header of spaces": ("# " + CLEAN.replace("beta,", "beta "), None),
    "marked warm-up": ("warmup,beta,gamma\nTRUE,9,9\nFALSE,0.5,0.2\nFALSE,1.5,0.125\nFALSE,2,1e-3\n", "1 warm-up row"),
    "NumPy twice": ("# beta,gamma\n0.5,0.2\n# beta,gamma\n1.5,0.125\n2,1e-3\n", "1 repeated header"),
    "a mark without a space": ("#" + CLEAN, None),
    "a row switched off": (CLEAN + "# 7,0.3\n#8,0.3\n", "2 comment lines"),
    "a quote in a comment": ('# one,"two\n' + CLEAN, "1 comment line"),
    "quotients": (CLEAN.replace("0.2", "1/5").replace("1e-3", "1/(10*100)"), None),
    "Fortran": (CLEAN.replace("1e-3", "1.0D-03"), None),
    "units": (CLEAN.replace("beta,gamma", "beta (1/day),γ [d⁻¹]"), None),
    "units in words": (
        CLEAN.replace("beta,gamma", "beta_per_day,gamma (recovery rate)"),
        '"recovery rate" is no known unit',
    ),
    "units and spaces": (CLEAN.replace(",", " ").replace("a ", "a (1/day) "), None),
    "a row of units": (CLEAN.replace("gamma\n", "gamma\n1/day,per day\n"), "holds units"),
    "details above": ("Seed,42\nChains,4\nDraws,3\nDate,2024-01-05\n\n" + CLEAN, "4 title lines"),
    "a source below": (CLEAN + "Source: our fit, 2024\n", '1 note skipped ("Source: our fit")'),
    "Markdown": ("| beta | gamma |\n|---|--:|\n| 0.5 | 0.2 |\n| 1.5 | 0.125 |\n| 2 | 1e-3 |\n", "1 ruled line"),
    "a garbled title": (("Оценки\n" + CLEAN).encode("cp1251"), "1 title line"),
    "a sampler's columns": ("lp__,beta,gamma\n-1,0.5,0.2\n-2,1.5,0.125\n-inf,2,1e-3\n", '1 column skipped ("lp__")'),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_rows_and_says_what_it_passed_over(form):
    content, said = SAVED[form]
    experiment = load_table(content)
    assert columns_of(experiment) == VALUES
    assert experiment.notes == []
    if said is None:
        assert experiment.reading == []
    else:
        assert said in experiment.reading[0]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN.replace("0.5", "0.3¹"), 'row 2, column "beta" holds "0.3¹"'),
        (CLEAN.replace("0.5", "1½"), 'holds "1½"'),
        (CLEAN.replace("0.5", "0.5*"), 'holds "0.5*"'),
        (CLEAN.replace("0.5", "03/04"), 'holds "03/04"'),
        (CLEAN.replace("0.5", "3/4/2020"), 'holds "3/4/2020"'),
        (CLEAN.replace("0.5", "1/0"), 'holds "1/0"'),
        (CLEAN.replace("0.5", "#N/A"), 'holds "#N/A"'),
        (CLEAN.replace("0.5", "#DIV/0!"), 'holds "#DIV/0!"'),
        (CLEAN.replace("0.5,0.2", "NA,NA"), 'row 2, column "beta" holds "NA"'),
        (CLEAN + "\nNA\n", 'row 6, column "beta" holds "NA"'),
        ("beta\n0.5\n\n0.3¹\n", 'holds "0.3¹"'),
        (LABELLED.format("a", "b", "c") + "d\n", 'row 5, column "beta" is empty'),
        ("beta,gamma\n0.5,0.2\n\nbeta,initial_I\n1,0.1\n", "row 4 begins a second table"),
        ("# beta,gamma\n0.5,0.2\n# beta,initial_I\n1,0.1\n", "row 3 begins a second table"),
        (LABELLED.format("a", "b", "Total") + "\nd,1,1\n", 'row 4 is labelled "Total"'),
        (LABELLED.format("a", "b", "c") + "*d,1,\n", 'row 5, column "gamma" is empty'),
        (LABELLED.format("a", "b", "c") + "very high in the winter,,\n", 'row 5, column "beta" is empty'),
        ("beta\n0.5\n\n" + CLEAN, "row 2 has numbers, but the table begins at row 4"),
        ("bta,gama\n0.5,0.2\n\n" + CLEAN, "row 2 has numbers"),
        (CLEAN.replace("gamma", "gamma (days)"), 'has the unit "days", but the model\'s is "1/day"'),
        (CLEAN.replace("gamma", "gamma (1/week)"), 'has the unit "1/week"'),
        (CLEAN.replace("gamma", "initial_I (%)"), 'has the unit "%"'),
        (CLEAN.replace("gamma", "initial_I (people)"), 'has the unit "people"'),
        (CLEAN.replace("gamma", "gamma (log)"), 'has the unit "log"'),
        (CLEAN.replace("gamma\n", "gamma\n1/day,days\n"), 'has the unit "days"'),
        ("draw beta gamma\n1 0.5 0.2\n2     0.125\n3 2 0.1\n", "row 3 has 2 cells"),
        (LABELLED.format('"a', "b", 'c"'), "row 2 opens a quote"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as .xlsx"),
    ],
)
def test_what_would_be_misread_is_refused(content, said):
    with pytest.raises(sweep.InputError) as caught:
        table(content)
    assert said in str(caught.value)


@pytest.mark.parametrize(
    "labels",
    [["one", "# of doses 2", "three"], ["# of doses 1", "b", "#3"], ["#1", "#2", "#3"], ["1", "# of doses 2", "3"]],
)
def test_a_label_may_begin_like_a_comment(labels):
    experiment = load_table(LABELLED.format(*labels) + "# the end\n")
    assert columns_of(experiment) == VALUES
    assert experiment.axes[0].labels["row_label"].tolist() == labels


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1251", ["низкий", "средний", "высокий"]),
        ("cp1251", ["а", "б", "в"]),
        ("gbk", ["低", "中", "高"]),
        ("gbk", ["A区", "B区", "C区"]),
        ("cp932", ["東京", "大阪", "北"]),
        ("cp949", ["서울", "부산", "대구"]),
        ("cp1250", ["Łódź", "Plzeň", "Győr"]),
    ],
)
def test_labels_in_another_code_page_ask_for_it(encoding, labels):
    content = LABELLED.format(*labels).encode(encoding)
    with pytest.raises(sweep.InputError, match="encoding = "):
        table(content)
    assert load_table(content, encoding=encoding).axes[0].labels["row_label"].tolist() == labels


def test_western_labels_need_no_encoding():
    labels = ["Île-de-France été", "Größe 0–19", "vacinação"]
    experiment = load_table(LABELLED.format(*labels).encode("cp1252"))
    assert experiment.axes[0].labels["row_label"].tolist() == labels
    assert "Windows-1252" in experiment.reading[0]


def test_a_workbook():
    path = workbook(about=[["Made on", "2024-01-05"], ["Version", 3]], draws=[["Our fit"], [], *ROWS])
    experiment = load_table(path)
    assert columns_of(experiment) == VALUES
    assert '1 other sheet skipped ("about")' in experiment.reading[0]

    path = workbook(old=ROWS[:2], new=ROWS)
    with pytest.raises(sweep.InputError, match=r'"old", "new"\. Choose with sheet'):
        table(path)
    assert table(path, sheet="New") == VALUES
    with pytest.raises(sweep.InputError, match="is no workbook"):
        table(CLEAN, sheet="new")


def test_a_workbooks_own_numbers_do_not_depend_on_the_mark_of_its_text():
    assert table(workbook(a=[["beta"], [1.125], ["0,5"]])) == {"beta": [1.125, 0.5]}


def test_a_workbooks_formulas_footnotes_and_percentages():
    path = workbook(a=[*ROWS, ["=A2*2", "=B2"]])
    with pytest.raises(sweep.InputError, match='row 5, column "beta" holds the formula "=A2'):
        table(path)
    with zipfile.ZipFile(path) as without, zipfile.ZipFile("results.xlsx", "w") as with_results:
        for name in without.namelist():
            part = without.read(name).replace(b"<v />", b"<v>7</v>").replace(b"<v></v>", b"<v>7</v>")
            with_results.writestr(name, part)
    assert table(Path("results.xlsx"))["beta"] == [0.5, 1.5, 2, 7]

    footnote = CellRichText("0.3", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    with pytest.raises(sweep.InputError, match=r'holds "0\.3¹"'):
        table(workbook(a=[["beta"], [0.2], [footnote]]))

    path = workbook(a=[["initial_I (%)"], [0.02]])
    book = openpyxl.load_workbook(path)
    book["a"]["A2"].number_format = "0.0%"
    book.save(path)
    assert table(path) == {"initial_I": [0.02]}


def test_a_workbook_that_unpacks_to_too_much_is_not_unpacked():
    with (
        zipfile.ZipFile("large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as part,
    ):
        for _ in range(limits.WORKBOOK_BYTES // limits.MIB + 1):
            part.write(bytes(limits.MIB))
    with pytest.raises(sweep.InputError, match="when it is unpacked; the limit"):
        table(Path("large.xlsx"))


def test_a_dataframe():
    frame = pandas.DataFrame(VALUES, index=["low", "middle", "high"])
    experiment = load("sir", table=frame)
    assert columns_of(experiment) == VALUES
    assert experiment.axes[0].labels["row_label"].tolist() == ["low", "middle", "high"]
    assert table(frame.reset_index(drop=True).assign(weight=0.5)[::-1], ignore="weight")["beta"] == [2, 1.5, 0.5]
    assert table(frame.beta.astype("Float64")) == {"beta": VALUES["beta"]}
    with pytest.raises(sweep.InputError, match='the DataFrame row 1, column "beta" is empty'):
        table(frame.replace(1.5, np.nan))


LONG = {
    "commas": lambda text: text,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces": lambda text: text.replace(",", "  "),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "titles and comments": lambda text: "Draws\n\n" + text.replace("\nr900,", "\n\n# half\nr900,") + "# done\n",
    "quotes": lambda text: 'A "title\n' + re.sub(r"(?m)^(r\d+)", r'"\1"', text).rstrip(),
    "a note below": lambda text: text + "\nSource: our fit\n",
    "a second header": lambda text: text.replace("\nr900,", "\nlabel,beta,gamma\nr900,"),
}


def long_table():
    rng = np.random.default_rng(0)
    values = rng.random((2, 2000)) * 10.0 ** rng.integers(-30, 30, (2, 2000))
    labels = [f"r{row}" for row in range(2000)]
    frame = pandas.DataFrame({"label": labels, "beta": values[0], "gamma": values[1]})
    return frame, frame.to_csv(index=False, lineterminator="\n")


@pytest.mark.parametrize("form", LONG)
def test_a_long_file_is_read_to_the_last_bit_as_a_short_one_is(form, monkeypatch):
    frame, text = long_table()
    path = saved(LONG[form](text))
    by_rows = load_table(path)
    monkeypatch.setattr(long_text, "LEAST_BYTES", 0)
    monkeypatch.setattr(long_text, "PIECE_BYTES", 10_000)
    at_once = load_table(path)
    assert columns_of(at_once) == {"beta": frame.beta.tolist(), "gamma": frame.gamma.tolist()}
    assert (at_once.resolved, at_once.reading) == (by_rows.resolved, by_rows.reading)


@pytest.mark.parametrize("row", ["x,NA,1", "x,1", "x,1,2,3", "x,-1,1", "x,inf,1", "x,0.3¹,1", "x,True,1", "x,1_0,1"])
def test_a_fault_deep_in_a_long_file_is_named(row, monkeypatch):
    monkeypatch.setattr(long_text, "LEAST_BYTES", 0)
    monkeypatch.setattr(long_text, "PIECE_BYTES", 10_000)
    with pytest.raises(sweep.InputError, match=r"row 902\b"):
        table(long_table()[1].replace("\nr900,", f"\n{row}\nr900,"))


@pytest.mark.slow
def test_the_summary_and_the_cube_say_what_was_passed_over(here):
    (here / "draws.csv").write_text("beta,gamma\n9,9\n8,8\n# Adaptation terminated\n0.5,0.2\n")
    (here / "draws.toml").write_text('model = "sir"\ntable.file = "draws.csv"\noutputs.values = ["R0"]\n')
    said = "draws.csv: 1 comment line skipped; 2 warm-up rows skipped"
    done = command("run", "draws.toml", "-o", "draws.nc", "--no-audit")
    assert f"Read {said}" in done.stdout
    assert "Warning" not in done.stderr
    cube = sweep.run("draws.toml", "draws.nc")
    assert json.loads(cube.attrs["reading"]) == [said]
    assert cube.R0.values.tolist() == pytest.approx([2.5])
