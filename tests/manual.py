"""Runs the examples of the manual's pages, and collects their pictures: python -m tests.manual [PAGE ...]

A page's fenced blocks are taken in order, in one empty folder:

    any language, with title="NAME"   is saved as the file NAME
    console                           each line after "$ " is run, and must print the lines shown below it
    toml                              must be a valid part of an experiment
    python                            all are joined into one program, which runs last

A page that shows images/NAME.png must write NAME.png in one of those examples.
"""

import argparse
import contextlib
import io
import re
import shlex
import shutil
import tempfile
import tomllib
from pathlib import Path

from PIL import Image
from typer.testing import CliRunner

from sweep.cli import slips
from sweep.cli.main import app
from sweep.experiment.resolve import load_experiment
from tests.support import command, python

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs/images"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
DRAWN_BY_THE_BENCHMARK = {"time-against-error.png"}
LARGEST_PICTURE_BYTES = 60_000  # every redrawing stays in the repository's history

_MOST_DPI = 170  # so that a narrow figure is not blown up to the page's width
_WIDTHS = (900, 800, 700, 600)  # in pixels; the first is about that of a page's text
# These commands run in this process, since starting another would take longer than their work.
_ONLY_READ_A_CUBE = ("plot", "report", "export")
_AROUND_A_FRAGMENT = {"model": "sveirs", "time": {"end": 10}, "outputs": {"values": ["R0"]}}
_BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^\$ (.*)\n((?:[^$].*\n)*)", re.MULTILINE)


def pictures_of(page):
    """The names of the pictures that the page shows, and that its examples must draw."""
    shown = re.findall(r"!\[[^\]]*\]\((?:docs/)?images/([\w.-]+)\)", page.read_text("utf-8"))
    return [name for name in shown if name not in DRAWN_BY_THE_BENCHMARK]


def run_examples(page):
    """Runs the page's examples in the current folder, and prints what they print."""
    text = page.read_text("utf-8")
    for linked in re.findall(r"\]\(([\w./-]+\.xml)\)", text):  # which the page tells its reader to copy
        shutil.copy(page.parent / linked, ".")
    program = ""
    for language, title, body in _BLOCK.findall(text):
        if title:
            Path(title).write_text(body, "utf-8")
        elif language == "toml":
            assert load_experiment(_AROUND_A_FRAGMENT | tomllib.loads(body)).notes == []
        elif language == "python":
            program += body
        elif language == "console":
            for line, shown in _COMMAND.findall(body):
                _run_command(line, shown)
    if program:
        print(python(program))
    for name in pictures_of(page):
        assert Path(name).exists(), f"{page.name} shows {name}, but none of its examples draws that"


def _run_command(line, shown):
    arguments = shlex.split(line, comments=True)[1:]
    if arguments[0] in _ONLY_READ_A_CUBE:
        slips.check(app, arguments)
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
    else:
        done = command(*arguments)
    print(f"$ {line}\n{done.stdout}")
    for part in shown.splitlines():
        assert part in done.stdout, f"`{line}` does not print {part!r}"
    assert "Warning" not in done.stderr, done.stderr


def shrunk(picture):
    """The bytes of a PNG of 256 colours, as wide as the limit on its size allows."""
    with Image.open(picture) as opened:
        image = opened.convert("RGB")
        inches = opened.width / opened.info["dpi"][0]
    for width in _WIDTHS:
        smaller = image.copy()
        smaller.thumbnail((min(width, round(inches * _MOST_DPI)), image.height), Image.Resampling.LANCZOS)
        indexed = smaller.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
        file = io.BytesIO()
        indexed.save(file, "PNG", optimize=True)
        if file.tell() <= LARGEST_PICTURE_BYTES:
            return file.getvalue()
    raise ValueError(f"{picture} is over {LARGEST_PICTURE_BYTES} bytes even at {_WIDTHS[-1]} pixels; draw less in it")


def main():
    parser = argparse.ArgumentParser("scripts/pictures", description="Redraws docs/images from the pages' examples.")
    parser.add_argument("pages", nargs="*", type=Path, help="such as docs/tutorial.md; by default all with pictures")
    chosen = [page.resolve() for page in parser.parse_args().pages]
    for page in chosen or filter(pictures_of, PAGES):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_examples(page)
            for name in pictures_of(page):
                (IMAGES / name).write_bytes(shrunk(name))
                print(f"Wrote docs/images/{name}")


if __name__ == "__main__":
    main()
