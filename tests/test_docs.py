"""The examples in the README and the manual run as they are printed."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from sweep.experiment.resolve import load_experiment
from tests.support import command, python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
AROUND_A_FRAGMENT = {"model": "sveirs", "time": {"end": 10}, "outputs": {"values": ["R0"]}}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, here):
    text, program = page.read_text("utf-8"), ""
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
