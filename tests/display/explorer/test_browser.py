"""The explorer in a headless Chromium, on the file that `sweep.report` writes.

Without a Chromium on the PATH the tests skip, unless SWEEP_REQUIRE_BROWSER=1.
"""

import functools
import importlib
import os
import re
import shutil

import numpy as np
import pytest
from matplotlib import colormaps
from playwright.sync_api import sync_playwright

import sweep
from sweep.base.status import Status
from sweep.display.explorer import fragment
from tests.display.explorer.reader import Reader
from tests.support import solve

pytestmark = pytest.mark.slow  # each report draws its pictures

PHONE = {"viewport": {"width": 375, "height": 700}, "device_scale_factor": 3, "has_touch": True, "is_mobile": True}
AWKWARD = [
    "</script><script>alert(1)</script>",
    "<!--<script>",
    "\"double\" 'single' `${1}` \\ &amp;",
    "line\u2028separator",
    "إغلاق المدارس",
    "__proto__",
    "long" * 60,
]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        stop = pytest.fail if os.environ.get("SWEEP_REQUIRE_BROWSER") == "1" else pytest.skip
        stop("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a report. Whatever the test then does, the page must not complain, nor ask for anything but itself."""
    troubles = []
    pages = []

    def open_report(path, **device):
        page = browser.new_page(**{"viewport": {"width": 1280, "height": 900}, **device})
        pages.append(page)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.on("request", lambda request: request.url == path.as_uri() or troubles.append(request.url))
        page.goto(path.as_uri())
        if device.get("java_script_enabled", True):
            page.wait_for_selector(".explorer-readout dd")
        return Reader(page)

    yield open_report
    for page in pages:
        page.close()
    assert not troubles


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    return lambda cube: sweep.report(cube, tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture(scope="module")
def cube():
    """No two dimensions have the same length, so none can stand in for another."""
    grid = {"beta": {"geomspace": [0.05, 1, 9]}, "gamma": {"linspace": [0.3, 0.1, 6]}}
    solved = solve(
        "sir",
        ["R0", "peak_I"],
        ["I"],
        time={"start": "2020-02-27", "end": 20, "every": 2},
        grid=grid,
        scenarios={f"seed {k}": {"initial_I": (k + 1) / 1000} for k in range(len(AWKWARD))},
        sensitivity={"of": ["peak_I"], "to": ["beta", "gamma"]},
        title=AWKWARD[0],
    )
    return solved.assign_coords(scenario=AWKWARD)  # an experiment would refuse some of them


@pytest.fixture(scope="module")
def report(cube, write):
    return write(cube)


def rounded(value):
    return float(f"{float(value):.6g}")


def test_the_pointer_reads_the_cube_and_the_colour_is_the_values(visit, report, cube):
    reader = visit(report)
    reader.choose(output="peak_I", first="beta", second="gamma", style="heat map")
    assert reader.slide("scenario", 3) == AWKWARD[3]
    x_of = reader.ruler("x", np.log)
    y_of = reader.ruler("y")
    for i, j in [(0, 0), (8, 0), (0, 5), (8, 5), (3, 4), (6, 1)]:
        cell = cube.isel(scenario=3, beta=i, gamma=j)
        reader.point(x_of(cell.beta), y_of(cell.gamma))
        assert reader.number("peak_I") == rounded(cell.peak_I)
        assert reader.number("beta") == pytest.approx(cell.beta.item(), rel=1e-14)
        assert reader.number("gamma") == pytest.approx(cell.gamma.item(), rel=1e-14)
        assert reader.readout()["status"] == "ok"
        share = (cell.peak_I - cube.peak_I.min()) / (cube.peak_I.max() - cube.peak_I.min())
        expected = colormaps["viridis"](float(share), bytes=True)
        np.testing.assert_allclose(reader.colours(x_of(cell.beta), y_of(cell.gamma))[0], expected, atol=12)

    # R0 is beta / gamma to within 1%, so the line is where they are equal.
    path = reader.page.locator(".explorer-threshold").first.get_attribute("d")
    points = np.array(re.findall(r"([\d.]+),([\d.]+)", path), float)
    gammas = np.interp(points[:, 1], [y_of(0.3), y_of(0.1)], [0.3, 0.1])
    np.testing.assert_allclose(points[:, 0], [x_of(gamma) for gamma in gammas], atol=6)
    assert np.ptp(gammas) == pytest.approx(0.2)


def test_sliders_keys_dates_and_curves(visit, report, cube):
    reader = visit(report)
    reader.choose(output="I", first="beta", second="none")
    assert reader.slide("time", 2) == "4 day (2020-03-02)"
    assert reader.slide("gamma", 1) == "0.14 /day"
    reader.press("End", "ArrowLeft")
    assert reader.number("I") == rounded(cube.I.isel(scenario=0, beta=7, gamma=4, time=2))
    assert reader.readout()["date"] == "2020-03-02"

    reader.choose(first="time", second="gamma", style="curves")
    course = cube.I.isel(scenario=0, beta=7, gamma=2, time=9)
    place = reader.ruler("x")(18), reader.ruler("y")(course)
    reader.point(*place)
    assert reader.number("I") == rounded(course)
    assert reader.colours(*place)[0, 3] > 0
    reader.choose(first="date")
    assert "2020-02-27" in reader.ticks("x")

    reader.choose(output="peak_I_index", first="parameter", second="beta")
    reader.press("End", "Shift+ArrowDown", "ArrowUp")
    assert reader.number("peak_I_index") == rounded(cube.peak_I_index.isel(scenario=0, beta=1, gamma=2, parameter=1))


def test_the_range_is_the_outputs_or_the_slices(visit, report):
    reader = visit(report)
    reader.choose(output="R0", first="gamma", second="scenario", style="heat map")
    reader.slide("beta", 0)
    assert max(reader.bar()) > 8
    reader.choose(range="this slice")
    assert 0.05 / 0.3 <= min(reader.bar()) < max(reader.bar()) <= 0.5


def test_on_a_phone_touch_reads_and_text_stays_text(visit, report, cube):
    reader = visit(report, **PHONE)
    reader.choose(output="peak_I", first="beta", second="gamma", style="heat map")
    cell = cube.isel(beta=6, gamma=1)
    reader.page.touchscreen.tap(*reader.on_screen(reader.ruler("x", np.log)(cell.beta), reader.ruler("y")(cell.gamma)))
    width = "document.documentElement.scrollWidth"
    for position, label in enumerate(AWKWARD):
        assert reader.slide("scenario", position) == reader.readout()["scenario"] == label
        assert reader.number("peak_I") == rounded(cell.peak_I[position])
    assert reader.page.evaluate(width) == 375
    reader.choose(second="scenario", style="curves")
    assert reader.key() == AWKWARD
    assert reader.page.evaluate(width) == 375
    assert reader.page.locator("#explorer canvas").evaluate("canvas => canvas.width / canvas.clientWidth") == 3


def test_the_policy_stops_any_other_script(browser, report):
    altered = report.with_name("altered.html")
    altered.write_text(report.read_text("utf-8").replace('"use strict";', '"use strict"; '), "utf-8")
    with browser.new_page() as page:
        with page.expect_console_message(lambda message: "Content Security Policy" in message.text):
            page.goto(altered.as_uri())
        assert page.locator(".explorer-body").is_hidden()


def test_without_javascript_the_page_says_so(visit, report):
    page = visit(report, java_script_enabled=False).page
    assert page.get_by_text("The explorer needs JavaScript").is_visible()
    assert page.locator(".explorer-body").is_hidden()
    assert page.locator("img").first.is_visible()


def test_digits_are_true_at_any_size(visit, write, cube):
    shown = {
        1.23456789e-300: "1.23457e-300",
        -9.87654321e-5: "-9.87654e-5",
        0.0: "0",
        0.99999996: "1",
        123456.7: "123457",
        100000.0: "100000",
        1234567890123.0: "1.23457e12",
        1.5e300: "1.5e300",
        -np.inf: "-∞",
    }
    line = cube[["peak_I", "status"]].isel(scenario=0, gamma=0).copy(deep=True)
    line.peak_I.values[:] = list(shown)
    reader = visit(write(line))
    reader.press("Home")
    for text in shown.values():
        assert reader.readout()["peak_I"] == text
        reader.press("ArrowRight")
    reader.tick("logValues")
    assert reader.key() == ["zero or less, so off the log scale (2)", "infinite (1)"]
    reader.point(reader.ruler("x", np.log)(0.05), 0)
    assert reader.colours(reader.ruler("x", np.log)(0.05), reader.ruler("y", np.log)(1.23e-300))[0, 3] > 0


def test_flags_have_names_and_each_kind_of_gap_its_own_look(visit, write, cube):
    plane = cube[["peak_I", "status"]].isel(scenario=0).copy(deep=True)
    plane.peak_I[:3, 0] = np.nan
    plane.peak_I[0, 0] = 1e9
    plane.status[:2, 0] = [Status.negative_state, Status.not_run]
    flags = {"flag_values": [0, 1], "flag_meanings": "disease_free endemic"}
    plane["regime"] = (plane.beta > plane.gamma).astype("int8").drop_attrs(deep=False).assign_attrs(flags)
    reader = visit(write(plane.where((plane.beta != plane.beta[3]) | (plane.gamma != 0.3))))
    reader.choose(output="peak_I", first="beta", second="gamma", style="heat map")
    assert reader.key() == ["failed (1)", "not run (1)", "no value (1)", "masked (1)"]
    assert max(reader.bar()) < 1

    looks = set()
    expected = ["1e9 (in a failed cell)", "not run", "no value", "masked"]
    for beta, text, status in zip(plane.beta, expected, ["negative_state", "not_run", "ok", "masked"], strict=False):
        place = reader.ruler("x", np.log)(beta), reader.ruler("y")(0.3)
        reader.point(*place)
        assert reader.readout()["peak_I"] == text
        assert reader.readout()["status"].startswith(status)
        looks.add(np.unique(reader.colours(*place, width=12), axis=0).tobytes())
    assert len(looks) == 4

    reader.choose(output="regime")
    assert reader.key()[:2] == ["disease_free", "endemic"]
    reader.press("End")
    assert reader.readout()["regime"] == "endemic"


def test_a_cube_without_axes_shows_its_numbers(visit, write, cube):
    cell = cube[["R0", "peak_I", "status"]].isel(scenario=5, beta=8, gamma=5)
    reader = visit(write(cell))
    reader.choose(output="R0")
    assert (reader.number("R0"), reader.readout()["scenario"]) == (rounded(cell.R0), "__proto__")
    assert reader.page.locator(".explorer-plot").is_hidden()


def test_a_thinned_cube_holds_real_cells(visit, write, monkeypatch):
    grid = {"beta": {"linspace": [0.1, 1, 301]}, "gamma": {"linspace": [0.1, 0.5, 201]}}
    large = solve("sir", ["R0"], grid=grid)
    small_fragment = functools.partial(fragment, budget_bytes=70_000)
    monkeypatch.setattr(importlib.import_module("sweep.display.report"), "fragment", small_fragment)
    reader = visit(write(large))
    assert re.search(r"\d+ of the 301 values of beta", reader.texts(".explorer-thinned")[0])
    reader.choose(output="R0")
    reader.press("Shift+ArrowRight", "ArrowUp")
    cell = large.sel(beta=reader.number("beta"), gamma=reader.number("gamma"), method="nearest", tolerance=1e-14)
    assert reader.number("R0") == pytest.approx(float(cell.beta / cell.gamma), rel=5e-6)
    reader.press("End", *["Shift+ArrowDown"] * 12)
    assert reader.number("R0") == 10


def test_a_sample_is_a_scatter_against_its_factors(visit, write):
    factors = {"beta": {"uniform": [0.2, 0.6]}, "gamma": {"uniform": [0.1, 0.2]}}
    sample = solve("sir", ["R0"], sample={"n": 16, "factors": factors})
    reader = visit(write(sample))
    reader.choose(output="R0", first="gamma")
    reader.press("End")
    assert reader.number("gamma") == pytest.approx(sample.gamma.max().item(), rel=1e-14)
    draw = sample.isel(sample=7)
    for second, height in [("none", draw.R0), ("beta", draw.beta)]:
        reader.choose(second=second)
        reader.press("Home")
        reader.point(reader.ruler("x")(draw.gamma), reader.ruler("y")(height))
        assert reader.number("R0") == rounded(draw.beta / draw.gamma)
        assert reader.number("beta") == pytest.approx(draw.beta.item(), rel=1e-14)
