"""The report as a page: what it shows of a whole cube and of a part, and whether its files run again."""

import html
import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray

import sweep
from sweep.cube.netcdf import decoded
from sweep.display import chapters, key_results, slices
from sweep.display.findings import fields, samples
from sweep.display.reproduction import recipe
from sweep.experiment.resolve import load_experiment
from sweep.indices import messages
from tests.support import solve

DECAY = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="decay">
<listOfParameters><parameter id="x" value="1" constant="false"/><parameter id="k" value="-1" constant="true"/>
</listOfParameters><listOfRules><rateRule variable="x"><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><times/><ci>k</ci><ci>x</ci></apply></math></rateRule></listOfRules></model></sbml>
"""


@pytest.fixture(scope="module")
def cube():
    scenarios = {"<b>usual</b>": {}, "idle": {"initial_I": 0.001}}
    grid = {"beta": [0.1, 0.3, 0.5, 0.7], "gamma": [0.2, 0.4, 0.6]}
    return solve("sir", ["R0"], scenarios=scenarios, grid=grid, sensitivity={"of": ["R0"], "to": ["beta", "gamma"]})


def page_of(cube, folder):
    page = sweep.report(cube, folder / "page.html").read_text("utf-8")
    assert "<b>usual" not in page
    return html.unescape(page)


def test_a_whole_cube_shows_each_axis_and_each_pair(cube, tmp_path):
    page = page_of(cube, tmp_path)
    assert "R0 is below 1 in 12 of the 24 cells (50%)" in page and "whole run" not in page
    assert f"R0 changes by {np.ptp(cube.R0.transpose('beta', ...).values, axis=0).mean():.3g} on average" in page
    assert (
        re.findall(r'alt="R0 against (\w+)', page) == ["beta", "gamma"] and "R0 by scenario, over all values of" in page
    )
    pairs = re.findall(r'alt="A map of R0 over (\w+) and (\w+)', page)
    assert pairs == [("scenario", "beta"), ("scenario", "gamma"), ("beta", "gamma")]
    assert "could not be drawn" not in page
    assert page.count(key_results.MEANING_OF_R0) == 2  # among the first findings, and with R0's own
    assert set(re.findall('href="#(.*?)"', page)) == set(re.findall('<h2 id="(.*?)"', page))


def test_a_part_is_described_as_it_is(cube, tmp_path):
    line = cube.sel(gamma=0.2, scenario="idle")
    page = page_of(line.where(line.beta > 0.2), tmp_path)
    assert "This is a part of a run" in page and "Checks (of the whole run)" in page
    _, low, _, high = line.R0.values
    assert f"Over the 3 cells with a value, R0 ranges from {low:.3g} to {high:.3g}" in page
    assert "A mask hides 1 of the 4" in page
    assert key_results.ranges(decoded(cube.attrs))["R0"] not in page

    page = page_of(line.R0, tmp_path)
    assert "R0 is below 1 in 1 of the 4 cells" in page and "It has no status" in page

    page = page_of((line.R0 * 2).drop_attrs(), tmp_path)
    assert f"to {2 * high:.3g}, with a median" in page and "without the run's record" in page and "below 1" not in page
    assert "How to reproduce" not in page


def test_no_interval_over_draws_pools_scenarios_or_groups():
    draws = np.linspace(0, 40, 41)
    values = draws[:, None, None] + np.array([100, 300])[:, None] + np.array([0, 5000])
    labels = {"scenario": ["low", "high"], "age": ["young", "old"]}
    made = xarray.Dataset({"y": (("sample", "scenario", "age"), values, {"sweep_kind": "peak"})}, labels)
    with slices.open_cube(made) as opened:
        (chapter,) = chapters.Body(opened).chapters
    assert "95%" not in " ".join(chapter.headlines) and not chapter.tables
    young, old = chapter.uncertainty
    assert old.caption == "y by scenario, at age = old" and old.tail == 2.5
    assert [row.numbers[1::2] for row in young.rows] == [["101", "120", "139"], ["301", "320", "339"]]
    assert old.rows[1].numbers[1::2] == ["5,301", "5,320", "5,339"]

    with slices.open_cube(made.sel(age="young")) as opened:
        (chapter,) = chapters.Body(opened).chapters
    assert "“low” (120, middle 95% from 101 to 139)" in " ".join(chapter.headlines)


def test_a_caution_on_an_index_stands_beside_it(cube, tmp_path):
    troubles = SimpleNamespace(constant=0, turning={"u"}, inseparable={"w"}, failed_runs=set())
    notes = messages.notes(SimpleNamespace(is_of_table=True), "y", 1, troubles)
    made = xarray.Dataset({"y": ("sample", np.arange(9.0), {"sweep_kind": "peak"})}, {"factor": ["u", "v"]})
    made["y_prcc"] = ("factor", [0.9, 0.1], {"sweep_kind": "prcc", "sweep_subject": "y"})
    made.attrs = cube.attrs | {"global_indices": json.dumps({"notes": [*notes, "Rows were dropped."], "refusal": ""})}
    page = page_of(made, tmp_path)
    assert len(notes) == 2 and page.index("Rows were dropped.") < page.index("<nav")
    assert all(page.index(note) > page.index("Cautions on global indices") for note in notes)
    ranking, *beside = samples.drivers(made, fields.read(made, "y"))
    assert "has the largest partial" in ranking and beside == notes
    other = made.rename(y="z", y_prcc="z_prcc")
    assert samples.drivers(other, fields.read(other, "z"))[1:] == notes[1:]


def test_the_files_of_an_sbml_model_and_a_table_run_again(cube, here):
    pytest.importorskip("libsbml")
    Path("models").mkdir()
    Path("models/decay.xml").write_text(DECAY)
    Path("rows.csv").write_text('name,k\n"slow, late",-0.1\nfast,-2\n')
    asked = {"model": "models/decay.xml", "table": {"file": "rows.csv"}, "time": {"end": 1}}
    resolved = json.loads(json.dumps(load_experiment(asked | {"outputs": {"values": ["final_x"]}}).resolved))
    files, remarks = recipe(decoded(cube.attrs) | {"experiment": resolved, "model_source": DECAY})
    Path("again").mkdir()
    for file in files:
        Path("again", file.name).write_text(file.text)
    assert load_experiment("again/experiment.toml").resolved == resolved | {"model": "decay.xml"}
    assert "episweep[sbml]" in remarks[0]


def test_the_recipe_owns_up_to_what_the_cube_does_not_record(cube):
    metadata = decoded(cube.attrs)
    assert recipe(metadata).remarks == [] and "built in" in recipe(metadata).files[-1].holds
    assert "model.py is complete" in recipe(metadata | {"model_source": "def field(t, y, p): ..."}).remarks[0]
    long_grid = load_experiment(
        {
            "model": "sir",
            "grid": {"beta": {"linspace": [0, 1, 5000]}},
            "time": {"end": 1},
            "outputs": {"values": ["R0"]},
        }
    ).resolved
    assert "take [grid] from your own" in recipe(metadata | {"experiment": long_grid}).remarks[0]


def test_the_audits_line_says_why_it_has_two_counts():
    entry = {"error": 2e-7, "promise": 1e-5, "measure": "relative", "disagreements": 0}
    assert key_results.audit({"cells": 19, "outputs": {"a": entry, "b": entry | {"cells": 1}}}) == (
        "passed on 19 cells (some outputs on only 1 of them); the error nearest its limit is 2.0e-07 in a, where 1e-05"
        " is allowed"
    )
