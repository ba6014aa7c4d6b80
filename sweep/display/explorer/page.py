"""Puts the explorer together: as much of the cube as the budget allows, the markup, the styles and the scripts."""

import base64
import hashlib
from importlib import resources
from typing import NamedTuple

import jinja2
import xarray

from ..defaults import telling_outputs
from . import packing
from .contents import contents
from .thinning import Block, in_words, plan, what_is_thinned

BUDGET_BYTES = 6_000_000
# In the order in which they run. They share one scope.
_SCRIPTS = (
    "unpack",
    "cube",
    "text",
    "scales",
    "colours",
    "frame",
    "key",
    "map",
    "points",
    "readout",
    "controls",
    "main",
)
_USUAL_BYTES_A_VALUE = 2.8  # packed and in base 64; measured on the shipped experiments
_AIM = 0.95  # of the budget, when a first try has missed it


class Fragment(NamedTuple):
    """html: markup for the page's body, in which all users' text is escaped.

    script_hashes: such as "sha256-...", for `script-src` in the page's Content-Security-Policy.
    """

    html: str
    script_hashes: tuple[str, ...]


def fragment(cube: xarray.Dataset, budget_bytes: int = BUDGET_BYTES) -> Fragment:
    """The explorer of the cube, in at most that many bytes. If nothing fits, it is a sentence that says so."""
    names = _offered(cube)
    script = _script()
    room = budget_bytes - len(script.encode()) - len(_file("explorer.css")) - len(_file("explorer.html"))
    most_values = room / _USUAL_BYTES_A_VALUE
    while blocks := plan(cube, names, most_values):
        html = _html(cube, names, blocks, script)
        excess = len(html.encode()) - budget_bytes
        if excess <= 0:
            digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
            return Fragment(html, (f"sha256-{digest}",))
        most_values *= _AIM * room / (room + excess)
    reason = "no output fits into the page" if names else "the cube holds no numbers"
    return Fragment(f"<p>There is no explorer, because {reason}.</p>", ())


def _offered(cube: xarray.Dataset) -> list[str]:
    """The variables that hold numbers, the most telling first."""
    ranked = dict.fromkeys([*telling_outputs(cube), *map(str, cube.data_vars)])
    return [name for name in ranked if cube[name].dtype.kind in "biuf" and cube[name].size > 0]


def _html(cube: xarray.Dataset, names: list[str], blocks: list[Block], script: str) -> str:
    included = {name for block in blocks for name in block.names}
    thinned = [(in_words(block.names), what_is_thinned(cube, block)) for block in blocks]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(_file("explorer.html")).render(
        contents=contents(cube, names, blocks),
        thinned=[(outputs, kept) for outputs, kept in thinned if kept],
        too_large=in_words(name for name in names if name not in included),
        without_numbers=in_words(str(name) for name in cube.data_vars if name not in names),
        digits=packing.DIGITS,
        styles=_file("explorer.css"),
        script=script,
    )


def _script() -> str:
    sources = "\n".join(_file(f"scripts/{name}.js") for name in _SCRIPTS)
    return f'"use strict";\n{{\n{sources}}}\n'


def _file(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")
