"""Pictures, the report and CSV, checked by what they contain."""

import csv
import html.parser
import json
import re
import tomllib
import tracemalloc

import numpy as np
import pytest
import xarray
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import sweep
from sweep.cube.netcdf import decoded
from sweep.display import key_results
from sweep.display.plot import save_plot
from sweep.display.reproduction import experiment_text
from sweep.experiment.resolve import load_experiment
from tests import textbook
from tests.support import close, solve

HOSTILE = ["=cmd|' /C calc'!A0", "<script>alert(1)</script>", "$\\frac{$", "_hidden;+1", " @SUM(1)"]


@pytest.fixture(scope="module")
def grid():
    axes = {"beta": {"geomspace": [0.05, 1, 9]}, "gamma": {"linspace": [0, 0.3, 7]}}
    return solve("sir", ["R0", "peak_I"], ["S", "I", "R"], end=60, grid=axes, sensitivity={"of": ["peak_I"]})


@pytest.fixture(scope="module")
def study():
    factors = {"beta": {"uniform": [0.2, 0.6]}, "gamma": {"plusminus": 0.2}}
    return solve("sir", ["peak_I"], ["I"], end=60, every=5, sample={"n": 256, "factors": factors})


@pytest.fixture(scope="module")
def hostile():
    names = {name: {"beta": 0.2 + k / 10} for k, name in enumerate(HOSTILE)}
    return solve(
        "sir",
        ["peak_I"],
        ["I"],
        end=3,
        scenarios=names,
        title=HOSTILE[1],
        description="</p><img src=x onerror=alert(1)>",
    )


def drawn(cube, *show, **options):
    ax = Figure().subplots()
    assert sweep.plot(cube, show or None, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def parts(ax, kind):
    return [part for part in ax.collections if isinstance(part, kind)]


def test_a_heat_map_with_its_threshold_units_and_failed_cells(grid):
    ax = drawn(grid)
    close(parts(ax, QuadMesh)[0].get_array(), grid.peak_I.T)
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("transmission rate, β [1/day]", "log", "linear")
    beta, gamma = parts(ax, ContourSet)[0].get_paths()[0].vertices.T
    close(beta, gamma, atol=0.01)
    assert legend(ax) == ["R₀ = 1", "failed (9)"]
    assert "β" in drawn(grid, "R0", x="gamma").get_ylabel()


def test_curves_and_a_tornado_at_a_slice(grid):
    ax = drawn(grid, "I", y="gamma", at={"beta": 1, "gamma": "0.1,0.2"})
    close([line.get_ydata() for line in ax.lines], grid.I.sel(beta=1, gamma=[0.1, 0.2]))
    assert (legend(ax), ax.get_title("left")) == (["γ = 0.1", "γ = 0.2"], "β = 1")
    ax = drawn(grid, "peak_I_index", at={"beta": 1, "gamma": 0.1})
    close(sorted(bar.get_width() for bar in ax.patches), np.sort(grid.peak_I_index.sel(beta=1, gamma=0.1)))


def test_a_phase_portrait_has_the_fields_directions_but_never_runs_stored_source(grid):
    at = {"beta": 1, "gamma": 0.2}
    (arrows,) = parts(drawn(grid, kind="phase", x="S", y="I", at=at), Quiver)
    S, I = arrows.XY.T
    close(arrows.U * (S * I - 0.2 * I), arrows.V * -S * I, atol=1e-12)
    forged = grid.assign_attrs(model_source="raise SystemExit('run')")
    assert not parts(drawn(forged, kind="phase", at=at), Quiver)


def test_bars_bands_and_indices_over_time(study):
    ax = drawn(study, "peak_I")
    close([bar.get_width() for bar in ax.patches], [*study.peak_I_ST[::-1], *study.peak_I_S1[::-1]])
    assert legend(ax) == ["total", "first order", "95% confidence interval"]
    ax = drawn(study, "I")
    close(ax.lines[0].get_ydata(), study.I_quantile.sel(quantile=0.5))
    assert legend(ax) == ["median", "2.5% to 97.5%", "25% to 75%"]
    close(drawn(study, "I_ST").lines[0].get_ydata(), study.I_ST.sel(factor="beta"))


def test_a_regime_map_and_a_bifurcation_diagram():
    values = ["regime", "R0", "endemic_I", "unstable_endemic_I", "dfe_I"]
    cube = solve(textbook.reinfection(), values, grid={"beta": {"linspace": [0.02, 0.2, 40]}, "sigma": [0.5, 1, 3]})
    assert legend(drawn(cube)) == ["disease-free", "endemic", "bistable", "R₀ = 1"]
    ax = drawn(cube, "endemic_I", at={"sigma": 3})
    assert [line.get_linestyle() for line in ax.lines] == ["-", "--", "-", "--", ":", ":", ":"]
    close(ax.lines[3].get_ydata(), cube.unstable_endemic_I.sel(sigma=3))


@pytest.mark.parametrize(
    "kind", [None, "heatmap", "curves", "bands", "tornado", "bars", "regime", "bifurcation", "phase"]
)
def test_any_output_under_any_kind_gives_a_picture_or_a_clear_error(grid, study, hostile, kind):
    for cube in (grid, study, hostile):
        for name in cube.data_vars:
            try:
                ax = sweep.plot(cube, name, kind=kind, ax=Figure().subplots())
                assert ax.lines or ax.collections or ax.patches
            except sweep.InputError as error:
                assert kind is not None and f"--kind {kind} needs" in str(error)


def test_a_kind_and_a_method_from_a_later_version_are_still_shown(grid, study, tmp_path):
    later = grid.assign(peak_I=grid.peak_I.assign_attrs(sweep_kind="steepest"))
    close(parts(drawn(later, "peak_I"), QuadMesh)[0].get_array(), grid.peak_I.T)
    assert "peak_I" in sweep.export(later, tmp_path / "later.csv", show="peak_I").read_text("utf-8")

    metadata = decoded(study.attrs)
    metadata["global_indices"]["method"] = "pawn"
    assert list(key_results.rankings(metadata)) == ["Factors that matter most (mean pawn index, n = 256)"]


def test_files_of_each_kind_and_nothing_else_is_replaced(grid, tmp_path):
    for suffix, start in ((".png", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")):
        for _ in range(2):
            assert save_plot(grid, tmp_path / f"a{suffix}", False, show="R0").read_bytes().startswith(start)
    (tmp_path / "photo.png").write_text("mine")
    for name, said in (("photo.png", "exists already"), ("cube.nc", "must end in")):
        with pytest.raises(sweep.InputError, match=said):
            save_plot(grid, tmp_path / name, False)
    with pytest.raises(sweep.InputError, match="outside the cube"):
        drawn(grid, at={"beta": 7})


def test_only_the_slice_is_read(tmp_path):
    entries = {
        "model": "sir",
        "grid": {name: {"linspace": [0.1, 1, 150]} for name in ("beta", "gamma")},
        "time": {"end": 400},
        "outputs": {"series": ["I"]},
    }
    sweep.run(entries, tmp_path / "big.nc", audit=False)
    drawn(tmp_path / "big.nc")
    tracemalloc.start()
    drawn(tmp_path / "big.nc")
    drawn(tmp_path / "big.nc", at={"time": 20})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "big.nc").stat().st_size / 5


def test_users_text_stays_text_in_a_picture_a_page_and_a_table(hostile, tmp_path):
    assert [text.replace("\\$", "$") for text in legend(drawn(hostile, "I"))] == HOSTILE

    class Page(html.parser.HTMLParser):
        tags, text = [], ""

        def handle_starttag(self, tag, attrs):
            self.tags.append((tag, dict(attrs)))

        def handle_data(self, data):
            self.text += data

    page = Page()
    page.feed(sweep.report(hostile, tmp_path / "page.html").read_text("utf-8"))
    assert HOSTILE[1] in page.text
    assert not any(tag == "link" or "onerror" in attrs for tag, attrs in page.tags)
    assert HOSTILE[1] not in (tmp_path / "page.html").read_text("utf-8")
    assert all(attrs["href"].startswith("#") for tag, attrs in page.tags if tag == "a")
    images = [attrs for tag, attrs in page.tags if tag == "img"]
    assert len(images) == 2 and all(
        attrs.keys() == {"alt", "src"} and attrs["src"].startswith("data:") for attrs in images
    )

    with pytest.warns(sweep.SweepWarning, match="Left out, for their other dimensions: I"):
        table = sweep.export(hostile, tmp_path / "table.csv")
    with table.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["scenario", "beta", "peak_I", "status"]
    assert [row[0].removeprefix("'") for row in rows] == HOSTILE
    assert not any(re.match(r"\s*[=+@-]", row[0]) for row in rows)


def test_export_is_tidy(grid, tmp_path):
    import pandas

    path = sweep.export(grid, tmp_path / "i.csv", show=["R0", "I", "status"], at={"time": slice(0, 4), "beta": 1})
    table = pandas.read_csv(path)
    assert list(table) == ["gamma", "time", "beta", "R0", "I", "status"]
    back = xarray.Dataset.from_dataframe(table.set_index(["gamma", "time"]))
    close(back.I, grid.I.sel(beta=1, time=slice(0, 4)), rtol=1e-12)
    close(back.R0[:, 0], grid.R0.sel(beta=1), rtol=1e-12)
    assert set(table.status) == {"ok", "r0_undefined"}
    with pytest.raises(sweep.InputError, match="exists already"):
        sweep.export(grid, path)


@pytest.mark.parametrize(
    "name",
    [
        "masks_and_vaccines",
        "vaccination_campaigns",
        "school_contacts",
        "uncertainty_by_mask_level",
        "how_late_can_masks_start",
        "seir_simulations",
    ],
)
def test_the_reports_experiment_reproduces_the_run(name):
    resolved = json.loads(json.dumps(load_experiment(name).resolved))
    assert load_experiment(tomllib.loads(experiment_text(resolved))).resolved == resolved


def test_the_reports_experiment_keeps_any_text_and_an_empty_scenario():
    resolved = {"model": "sir", "title": 'a "β"\\\n\x7f', "scenarios": {"as it is": {}, "a.b": {"x[0-19]": 1e-300}}}
    assert tomllib.loads(experiment_text(resolved)) == resolved
