"""The examples in the README and the manual run as they are printed."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from sweep.experiment.resolve import load_experiment
from tests.support import command, example_in_guide, python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
AROUND_A_FRAGMENT = {"model": "sveirs", "time": {"end": 10}, "outputs": {"values": ["R0"]}}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_and_links(page, here):
    text, program = page.read_text("utf-8"), ""
    for linked in re.findall(r"\]\(([\w./-]+\.xml)\)", text):  # which the page tells its reader to copy
        shutil.copy(page.parent / linked, here)
    for language, title, body in re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', text, re.MULTILINE | re.DOTALL):
        if title:
            (here / title).write_text(body, "utf-8")
        elif language == "toml":
            assert load_experiment(AROUND_A_FRAGMENT | tomllib.loads(body)).notes == []
        elif language == "python":
            program += body
        elif language == "console":
            for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", body, re.MULTILINE):
                done = command(*shlex.split(line, comments=True)[1:])
                assert all(part in done.stdout for part in shown.splitlines()), done.stdout
                assert "Warning" not in done.stderr
    python(program)
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", text):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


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
