"""The examples in the README and the manual run as they are printed."""

import inspect
import re
import shutil

import nbclient
import nbformat
import pytest
import typer

import sweep
from sweep.cli.main import app
from sweep.sheets.code_pages import _CODE_PAGES
from tests.manual import DRAWN_BY_THE_BENCHMARK, IMAGES, LARGEST_PICTURE_BYTES, PAGES, ROOT, pictures_of, run_examples
from tests.support import example_in_guide, python
from tests.test_interface import ARGUMENTS

NOTEBOOK = ROOT / "docs/example.ipynb"
# With no cut, the peak is that of the plain SIR model, which has a closed form.
CHECK_OF_THE_NOTEBOOK = """
threshold = 763 * estimates["gamma"] / estimates["beta"]
peak = 763 - threshold * (1 + np.log(762 / threshold))
np.testing.assert_allclose(cube.peak_I.sel(contacts_left=1), peak, rtol=1e-5)
np.testing.assert_allclose(peak, max(in_bed), rtol=0.05)
"""

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
@pytest.mark.slow
def test_examples_run_and_draw_the_page_s_pictures(page, here):
    run_examples(page)


def test_each_stored_picture_is_small_and_belongs_to_one_page():
    shown = [name for page in PAGES for name in set(pictures_of(page))]
    stored = [picture for picture in IMAGES.iterdir() if picture.name not in DRAWN_BY_THE_BENCHMARK]
    assert sorted(shown) == sorted(picture.name for picture in stored)
    assert [picture.name for picture in stored if picture.stat().st_size > LARGEST_PICTURE_BYTES] == []


@each_page
def test_links(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", text):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def manual(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def in_first_column(text):
    """What the tables of this text have between backticks in their first column."""
    return re.findall(r"`(.+?)`", " ".join(re.findall(r"^\| (.*?) \|", text, re.MULTILINE)))


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert {ROOT / name for name in listed} == {*PAGES, NOTEBOOK} - {ROOT / "README.md"}


def test_the_python_reference_has_the_public_names_and_no_others():
    described = re.findall(r"^(?:###|\|) `sweep\.(\w+)`", manual("python.md"), re.MULTILINE)
    assert sorted(described) == sorted(sweep.__all__)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_python_reference_has_each_signature_and_explains_each_argument(name):
    section = manual("python.md").split(f"### `sweep.{name}`")[1].split("\n#")[0]
    printed = re.search(r"```py\n(.*?)\n```", section, re.DOTALL)[1]
    defined = {}
    exec(f"def {printed}: ...", defined)
    actual = inspect.signature(getattr(sweep, name)).parameters
    untyped = [parameter.replace(annotation=parameter.empty) for parameter in actual.values()]
    assert list(inspect.signature(defined[name]).parameters.values()) == untyped
    assert sorted(in_first_column(section)) == sorted(actual)


def test_the_manual_lists_every_command_and_each_flag_of_run():
    commands = typer.main.get_command(app).commands
    entries = " ".join(in_first_column(manual("experiments.md")))
    assert set(re.findall(r"sweep (\w+)", entries)) == {name for name in commands if not commands[name].hidden}
    flags = {flag for option in commands["run"].params for flag in option.opts if flag.startswith("--")}
    assert set(re.findall(r"--[\w-]+", entries)) == flags


def test_the_manual_lists_the_code_pages_that_are_tried():
    listed = re.search(r"and says so: (.*)", manual("files.md"))[1]
    assert set(re.findall(r"`(.+?)`", listed)) == set(_CODE_PAGES)


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel(here, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(here))  # so that the user's profile is neither read nor written
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECK_OF_THE_NOTEBOOK))
    nbclient.execute(notebook, cwd=str(here), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert not any("Warning" in output.get("text", "") for output in outputs)
    assert (here / "beds.pdf").read_bytes().startswith(b"%PDF")


def test_the_guide_s_new_output_works_in_a_copy_of_the_package(here):
    package = shutil.copytree(ROOT / "sweep", here / "sweep")
    kinds = package / "experiment/kinds.py"
    entry = example_in_guide('name="mean"')
    kinds.write_text(kinds.read_text("utf-8").replace("_TABLE = (\n", f"_TABLE = (\n{entry},"), "utf-8")
    for module, registry in (
        ("kernel/trajectory/outputs.py", "@READERS"),
        ("audit/trajectory_outputs.py", "@ESTIMATORS"),
    ):
        with (package / module).open("a", encoding="utf-8") as file:
            file.write(example_in_guide(registry))
    python("""
import json, math, sweep
decay = sweep.Model(lambda t, y, p: {"x": -p.k * y.x}, {"x": sweep.State(1.0, unit="people")}, {"k": 1.0})
cube = sweep.run({"model": decay, "time": {"end": 2}, "outputs": {"values": ["mean_x"]}, "sensitivity": {}})
assert math.isclose(cube.mean_x, (1 - math.exp(-2)) / 2, rel_tol=1e-5)
assert math.isclose(cube.mean_x_index.item(), 2 / (math.exp(2) - 1) - 1, abs_tol=1e-4)
assert (cube.mean_x.long_name, cube.mean_x.units) == ("mean of x over time", "people")
assert json.loads(cube.attrs["audit"])["outputs"]["mean_x_index"]["checked"] == 1
""")
