"""Panels, options, fonts and the fitting of text. The cubes are written out here, since only their shape matters."""

import base64
import io
import json
import re
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import xarray
from fontTools.ttLib import TTFont
from matplotlib.figure import Figure
from PIL import Image

import sweep
from sweep.display import fonts, labels
from sweep.display.lettering import Lettering
from sweep.display.plot import _PICTURES
from tests.display.legibility import faults, lines_drawn
from tests.support import close

COLUMN = "85x60mm"
LONG = [f"School closure with {5 * k}% of masks and weekly testing of all staff" for k in range(20)]
AWKWARD = ["Ελλάδα", "Россия", "إغلاق المدارس", "$5 or $6", "_hidden", "a_name_without_any_space_in_it_at_all"]
REGIMES = {
    "long_name": "regime",
    "flag_values": np.arange(4),
    "flag_meanings": "disease_free endemic bistable oscillating",
}
WORDY = {"long_name": "people in hospital at the height of the second wave", "units": "per 100,000 people"}


def output(dims, values, kind=None, subject=None):
    attrs = {"sweep_kind": kind, "sweep_subject": subject}
    return dims, values, WORDY | {name: value for name, value in attrs.items() if value}


def cubes_by_kind():
    """For each kind of picture: a cube with awkward labels, and the options that draw it."""
    random = np.random.default_rng(1).random
    beta = (
        "beta",
        np.linspace(1e-7, 3e-7, 12),
        {"long_name": "rate at which one case infects a contact", "units": "1/day"},
    )
    time = "time", np.arange(30.0), {"units": "day"}
    names = [f"a_parameter_with_a_long_name_{k}" for k in range(24)]
    dates = np.arange("2020-12-20", "2021-01-19", dtype="datetime64[D]")
    dated = {"experiment": json.dumps({"time": {"start": "2020-12-20"}})}
    grid = xarray.Dataset(
        {
            "peak_I": output(("beta", "scenario"), 1e7 * random((12, 20)), "peak", "I"),
            "regime": (("beta", "scenario"), (4 * random((12, 20))).astype(int), REGIMES),
            "peak_I_index": output(("beta", "parameter"), random((12, 24)) - 0.5, "index", "peak_I"),
            "endemic_I": output(("beta", "scenario"), random((12, 20)), "endemic", "I"),
            "I": output(("scenario", "time"), random((20, 30)), "series", "I"),
            "S": output(("scenario", "time"), random((20, 30)), "series", "S"),
        },
        {"beta": beta, "scenario": LONG, "time": time, "parameter": names, "date": ("time", dates)},
    )
    factors = {name: ("sample", random(60), beta[2]) for name in ("beta", "gamma", "delta")}
    sample = xarray.Dataset(
        {
            "peak_I": output("sample", random(60), "peak", "I"),
            "I": output(("sample", "time"), random((60, 30)), "series", "I"),
        },
        {"time": time, **factors},
    )
    indices = xarray.Dataset({"peak_I_ST": output("factor", random(6), "ST", "peak_I")}, {"factor": AWKWARD})
    by_report = ["expected_C", "expected_C_low", "expected_C_high", "observed_C", "residual_C"]
    fit = xarray.Dataset(
        {
            **{name: output("report", random(30)) for name in by_report},
            **{name: output("profile_point", random(9)) for name in ("profile_beta", "profile_beta_at")},
            **{f"draws_{name}": output(("chain", "draw"), 1e-4 * random((2, 20)), "draws", name) for name in names[:4]},
            "fitted_beta": output((), 0.5, "fitted", "beta"),
            "log_likelihood": ((), 1.0),
        },
        {"report_time": ("report", *time[1:])},
        dated,
    )
    return {
        "heatmap": (grid, {"show": "peak_I"}),
        "regime": (grid, {"show": "regime", "x": "scenario"}),
        "curves": (grid, {"show": "I"}),
        "tornado": (grid, {"show": "peak_I_index"}),
        "bifurcation": (grid, {"show": "endemic_I"}),
        "phase": (grid, {"show": ["S", "I"], "at": {"scenario": LONG[:3]}}),
        "effect": (grid, {"show": "peak_I", "x": "beta"}),
        "bands": (sample, {"show": "I"}),
        "bars": (indices, {"show": "peak_I_ST"}),
        "scatter": (sample, {"show": "peak_I"}),
        "fit": (fit, {"show": "expected_C"}),
        "residuals": (fit, {"show": "residual_C"}),
        "profile": (fit, {"show": "profile_beta"}),
        "pairs": (fit, {"show": f"draws_{names[0]}"}),
    }


KINDS = cubes_by_kind()


@pytest.fixture
def four_axes():
    axes = {"a": np.arange(5.0), "b": np.arange(6.0), "c": [1, 1.00001, 1.00002], "d": np.arange(40.0)}
    a, b, c, d = (xarray.DataArray(values, {name: values}) for name, values in axes.items())
    return xarray.Dataset({"Y": a + 10 * b + 1e7 * (c - 1) + 1000 * d})


@pytest.fixture
def drawn(tmp_path):
    def draw(cube, show=None, **options):
        return sweep.plot(cube, show, **{"dpi": 100, "output": tmp_path / "picture.png", **options})

    return draw


def heading(ax):
    return " ".join(ax.get_title("left").split())


def titles(figure):
    return [" ".join(ax.get_title().split()) for ax in figure.axes]


@pytest.mark.parametrize("kind", _PICTURES)
def test_every_kind_is_legible_in_a_column(kind, drawn):
    cube, options = KINDS[kind]
    figure = drawn(cube, kind=kind, size=COLUMN, **options).figure
    assert faults(figure) == []
    close(figure.get_size_inches() * 25.4, [85, 60])


def test_the_check_finds_each_fault():
    figure = Figure(figsize=(2, 2))
    ax = figure.subplots()
    ax.plot([0, 1], label="line")
    ax.legend(fontsize=5)
    ax.set_xticks([0, 0.1], ["first label", "second label"])
    ax.set_title("a title that is much wider than its figure")
    found = " ".join(faults(figure))
    assert all(fault in found for fault in ("is clipped", "only 5.0 pt", "overprints", "covers a panel"))


def test_panels_over_two_axes_hold_their_own_values_on_one_scale(four_axes, drawn):
    first = drawn(four_axes, kind="heatmap", panels=["c", "d"])
    figure = first.figure
    cells = [(c, d) for d in (0, 13, 26, 39) for c in (1, 1.00001, 1.00002)]
    assert titles(figure) == [f"c = {c}, d = {d}" for c, d in cells]
    assert first is figure.axes[0] and heading(first) == "panels for 4 of 40 values of d"
    for ax, (c, d) in zip(figure.axes, cells, strict=True):
        mesh = ax.collections[0]
        close(mesh.get_array(), four_axes.Y.sel(c=c, d=d).T)
        close(mesh.get_clim(), [four_axes.Y.min(), four_axes.Y.max()])
    assert lines_drawn(figure).count("Y") == 1 and faults(figure) == []


def test_panels_of_curves_share_their_range_and_legend(four_axes, drawn):
    first = drawn(four_axes, kind="curves", panels="d", at={"d": [0, 39]}, size=COLUMN)
    left, right = first.figure.axes
    assert left.get_ylim() == right.get_ylim() and left.get_ylim()[0] < 100 < 39_000 < left.get_ylim()[1]
    assert lines_drawn(first.figure).count("b = 5") == 1
    assert heading(first) == "c = 1.00001"
    first.figure.suptitle("A title that is added later")
    assert faults(first.figure) == []


@pytest.mark.parametrize("engine", [None, "constrained"])
def test_panels_stay_in_the_place_of_the_callers_axes(engine, four_axes):
    figure = Figure(figsize=(9, 3.5), layout=engine)
    left, right = figure.subplots(1, 2)
    assert sweep.plot(four_axes, kind="heatmap", panels="c", ax=left) is left
    sweep.plot(KINDS["curves"][0], "I", at={"scenario": LONG[:4]}, ax=right)
    right.set_ylabel("$I(t)$")
    right.set_yticks([0, 1], ["none", "all"])
    for size in ((9, 3.5), (7.5, 4.5)):
        figure.set_size_inches(size)
        assert faults(figure) == []
    assert {"c = 1.00002", "$I(t)$", "none"} <= set(lines_drawn(figure))


def test_limits_and_labels_replace_the_pictures_own_and_what_is_hidden_is_said(four_axes, drawn):
    with pytest.warns(sweep.SweepWarning, match="caption: c = 1.00001, d = 20"):
        ax = drawn(four_axes, kind="heatmap", limits="20110:", title="$1 or $2", xlabel="_x", ylabel="", colorlabel="Z")
    mesh = ax.collections[0]
    close(mesh.get_clim(), [20110, 20154], rtol=1e-12)
    assert mesh.colorbar.extend == "min"
    assert {text for text in lines_drawn(ax.figure) if not text[0].isdigit()} == {"$1 or $2", "_x", "Z"}

    ax = drawn(four_axes, kind="curves", limits=(0, 20120))
    assert ax.get_ylim() == (0, 20120) and "cut off" in heading(ax)
    assert "cut off" not in heading(drawn(four_axes, kind="curves", limits=(0, 30000)))


def test_a_scale_of_two_hues_keeps_zero_between_them_in_every_panel(four_axes, drawn):
    cube = four_axes.isel(c=0, d=[0, 1]) - 20
    for limits in (None, (-20, 500)):
        for ax in drawn(cube, kind="heatmap", panels="d", limits=limits).figure.axes:
            close(ax.collections[0].to_rgba(0.0), matplotlib.colormaps["BrBG_r"](0.5), atol=0.03)


def test_values_beside_bars_stay_clear_of_other_text(four_axes, drawn):
    assert faults(drawn(four_axes.isel(a=0, b=0, d=0), panels="c", size=COLUMN).figure) == []
    ax = drawn(KINDS["tornado"][0].isel(parameter=[0, 1, 2]), "peak_I_index", size=COLUMN)
    assert len(ax.texts) == 3 and all(ax.bbox.containsx(x) for text in ax.texts for x in text.get_tightbbox().intervalx)


def test_dates_stand_at_their_times(drawn):
    for kind in ("curves", "fit"):
        cube, options = KINDS[kind]
        ax = drawn(cube, **options)
        ticks = {tick.get_text(): tick.get_position()[0] for tick in ax.get_xticklabels()}
        assert ax.get_xlabel() == "date" and ticks["4 Jan\n2021"] == 15


def test_dropped_labels_are_told_and_the_rest_stay_at_their_places(drawn):
    towns = [f"town {k}" for k in range(150)]
    ax = drawn(xarray.DataArray(np.arange(150.0), {"town": towns}, name="Y"), size=COLUMN)
    ticks = ax.get_xticklabels()
    assert f"names {len(ticks)} of 150" in heading(ax) and faults(ax.figure) == []
    assert all(tick.get_text() == towns[round(tick.get_position()[0])] for tick in ticks)


def test_shortened_labels_fit_and_stay_different():
    random = np.random.default_rng(0)
    lettering = Lettering(7, 8)
    for _ in range(12):
        stem = random.choice(list("aWi $_"), 60)
        texts = {labels.plain("".join(np.insert(stem, random.integers(60), "x"))) for _ in range(6)}
        width, lines = random.uniform(40, 150), random.integers(1, 4)
        fitted = lettering.fitted(sorted(texts), width, lines, 7).texts
        assert len({" ".join(text.split()) for text in fitted}) == len(texts)
        assert lettering.largest(fitted, 7).width <= width + 1 and max(text.count("\n") for text in fitted) < lines


def test_a_shortened_label_keeps_its_unit():
    (text,) = Lettering(7, 8).fitted([f"{LONG[0]}, β [per 100,000 people]"], 90, 2, 8).texts
    assert text.startswith("School") and " ".join(text.split()).endswith("β [per 100,000 people]")


def test_numbers_at_ticks_read_back_as_their_values():
    random = np.random.default_rng(0)
    as_python = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-", ",")
    for _ in range(300):
        step = random.choice([1, 2, 5]) * 10.0 ** random.integers(-12, 12)
        values = step * (random.choice([-3, 0, 10**6]) + np.arange(5))
        texts = [
            re.sub("(×|^|(?<=−))10(?=[⁻⁰¹²³⁴-⁹])", lambda m: "e" if m[1] else "1e", text)
            for text in labels.numbers(values.tolist(), True)
        ]
        close([float(text.translate(as_python)) for text in texts], values, atol=1e-6 * step, rtol=1e-12)


def test_files_have_their_size_and_their_fonts(tmp_path):
    settings = dict(matplotlib.rcParams.copy())
    cube = KINDS["bars"][0]
    with matplotlib.rc_context({"savefig.bbox": "tight"}):
        for suffix in ("png", "pdf", "svg"):
            sweep.plot(cube, "peak_I_ST", size=COLUMN, output=tmp_path / f"a.{suffix}")
    assert dict(matplotlib.rcParams.copy()) == settings
    points = np.array([85, 60]) / 25.4 * 72

    with Image.open(tmp_path / "a.png") as image:
        assert image.size == (1004, 709) and round(image.info["dpi"][0]) == 300
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    close(np.array(re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+)", pdf).groups(), float), points, atol=1e-3)

    svg = ElementTree.parse(tmp_path / "a.svg").getroot()
    close([float(svg.get(side).removesuffix("pt")) for side in ("width", "height")], points, atol=1e-3)
    texts = [element.text for element in svg.findall(".//{*}text")]
    (font,) = re.findall(r"base64,([^)]+)\)", "".join(svg.itertext()))
    glyphs = TTFont(io.BytesIO(base64.b64decode(font))).getBestCmap()
    assert "$5 or $6" in texts and set(map(ord, "".join(texts))) <= set(glyphs) and len(glyphs) < 200


def test_a_character_comes_from_any_font_that_has_it(drawn):
    if fonts.family_with("北") is None:
        pytest.skip("no font for Chinese is installed")
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws
        ax = drawn(xarray.DataArray([1.0, 2], {"town": ["北京 1", "東京"]}, name="Y"), ylabel="感染者")
        assert {"北京 1", "東京", "感染者"} <= set(lines_drawn(ax.figure))


def test_a_character_that_no_font_has_is_shown_by_its_code(drawn):
    with pytest.warns(sweep.SweepWarning, match=r"No installed font has U\+0378.* Install"):
        ax = drawn(xarray.DataArray([1.0, 2], {"town": ["a\u0378", "a\u0379"]}, name="Y"))
    assert {"a<U+0378>", "a<U+0379>"} <= set(lines_drawn(ax.figure))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"size": "85x60"}, "not a size with a unit"),
        ({"size": (85, 60)}, "side of 85 inches"),
        ({"size": 3}, "pair of inches"),
        ({"size": "30x26mm", "kind": "heatmap"}, "leaves no room"),
        ({"size": COLUMN, "ax": Figure().subplots()}, "does not go with ax"),
        ({"dpi": 0}, "--dpi is 0"),
        ({"limits": "5"}, "LOW:HIGH"),
        ({"limits": (2, 1)}, "lower end first"),
        ({"limits": "0:1", "log": True}, "above 0"),
        ({"limits": "1e9:"}, "leaves nothing"),
        ({"title": 3}, "must be text"),
        ({"colorlabel": "Z", "kind": "curves"}, "has none"),
        ({"panels": "e"}, "--panels"),
        ({"panels": ["a", "b", "c"]}, "two different ones"),
        ({"panels": "a", "x": "a"}, "both name a"),
        ({"panels": "a", "at": {"a": 1}}, "only one value left"),
    ],
)
def test_a_bad_option_is_explained_and_writes_nothing(options, said, four_axes, drawn, tmp_path):
    with pytest.raises(sweep.InputError, match=said):
        drawn(four_axes, **options)
    assert not list(tmp_path.iterdir())


def test_each_pair_of_draws_shows_a_scale():
    draws = np.random.default_rng(0).normal(1.73, 0.06, (3, 2, 200))
    variables = {
        f"draws_{k}": output(("chain", "draw"), each, "draws", k) for k, each in zip("abc", draws, strict=True)
    }
    ax = sweep.plot(xarray.Dataset(variables), kind="pairs", ax=Figure(figsize=(3.3, 2.8)).subplots())
    assert min(len(panel.get_xticks()) for panel in ax.child_axes) >= 2
