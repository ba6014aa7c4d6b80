"""The examples in the README and the manual run as they are printed."""

import re
import shutil

import pytest

from tests.manual import DRAWN_BY_THE_BENCHMARK, IMAGES, LARGEST_PICTURE_BYTES, PAGES, ROOT, pictures_of, run_examples
from tests.support import example_in_guide, python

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
