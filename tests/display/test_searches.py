"""Pictures and reports of fits and optima."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sweep
from sweep.experiment.resolve import load_experiment
from tests.support import close

LINE = """
import sweep

model = sweep.Model(lambda t, y, p: {"x": p.a + 0 * y.x}, {"x": 0.0}, {"a": 1.0, "cap": 1.0})
"""
TIMES = np.arange(1.0, 7)
REPORTS = np.array([2.1, 3.8, np.nan, 8.3, 9.9, 12.1])


def axes():
    return Figure().subplots()


def fitted(here, **keys):
    (here / "line.py").write_text(LINE)
    data = pd.DataFrame({"time": TIMES, "<seen>": REPORTS})
    if "by" in keys:
        data = pd.concat([data.assign(town="north"), data[1:].assign(town="south")])
    observe = {"<seen>": {"of": "x", "noise": "normal"}}
    fit = {"data": data, "observe": observe, "parameters": {"a": {"uniform": [0, 5]}}, **keys}
    return sweep.run({"model": "line.py", "time": {"end": 6}, "fit": fit}, "fit.nc", audit=False)


def assert_report_runs_again(cube):
    page = sweep.report(cube, "fit.html").read_text("utf-8")
    assert "<seen>" not in page
    experiment, reports, _ = map(html.unescape, re.findall("<pre>(.*?)</pre>", page, re.DOTALL))
    Path("again.toml").write_text(experiment)
    Path("data.csv").write_text(reports)
    assert load_experiment("again.toml").resolved == json.loads(cube.attrs["experiment"])
    return page


@pytest.mark.slow
def test_a_fit_is_drawn_with_its_data_and_its_report_runs_again(here):
    cube = fitted(here, by="town")
    slope = np.nansum(TIMES * REPORTS) / (TIMES[~np.isnan(REPORTS)] ** 2).sum()

    ax = sweep.plot(cube, ax=axes())
    reports, curve = ax.lines
    close(reports.get_ydata(), REPORTS)
    close(curve.get_ydata(), slope * curve.get_xdata(), rtol=1e-6)
    assert "north" in ax.get_title()

    spread = np.sqrt(np.nanmean((REPORTS - slope * TIMES) ** 2))
    close(sweep.plot(cube, kind="residuals", ax=axes()).lines[1].get_ydata(), (REPORTS - slope * TIMES) / spread, 1e-3)
    values, drops = sweep.plot(cube, "profile_a", ax=axes()).lines[0].get_data()
    squares = np.nanmean((REPORTS - values[:, None] * TIMES) ** 2, axis=1)
    close(drops, -2.5 * np.log(squares / spread**2), atol=1e-3)

    assert f"{slope:.5g} (" in assert_report_runs_again(cube)
    with pytest.raises(sweep.InputError, match="--kind pairs needs the draws"):
        sweep.plot(cube, kind="pairs", ax=axes())


@pytest.mark.slow
def test_pairs_of_draws(here):
    cube = fitted(here, method="posterior", chains=8, draws=200)
    first, scatter, second = sweep.plot(cube, kind="pairs", ax=axes()).child_axes
    assert sum(bar.get_height() for bar in first.patches) == sum(bar.get_height() for bar in second.patches) == 1600
    close(np.sort(scatter.lines[0].get_xdata()), np.sort(cube.draws_a.values.ravel()))
    assert_report_runs_again(cube)


def test_a_map_of_optima_tells_infeasible_cells_from_failed_ones(here):
    (here / "line.py").write_text(LINE)
    asked = {"maximize": "a", "over": {"a": [1, 3]}, "subject_to": {"final_x": {"max": "cap"}}}
    grid = {"cap": {"linspace": [0.5, 4, 5]}, "initial_x": {"linspace": [0, 1, 5]}}
    cube = sweep.run({"model": "line.py", "time": {"end": 1}, "grid": grid, "optimize": asked}, audit=False)
    ax = sweep.plot(cube, ax=axes())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["infeasible"]
    one_line = sweep.plot(cube, at={"initial_x": 0}, ax=axes())
    assert one_line.lines[-1].get_xdata().tolist() == [0.5]  # marked as infeasible
    room = (cube.cap - cube.initial_x).values.T
    close(ax.collections[0].get_array().filled(np.nan), np.where(room < 1, np.nan, np.minimum(room, 3)), atol=1e-5)
    assert "the greatest a, over a from 1 to 3, with final_x at most cap" in sweep.report(cube, "r.html").read_text(
        "utf-8"
    )
