"""Puts the explorer together: as much of the cube as the budget allows, the markup, the styles and the scripts."""

import base64
import hashlib
import itertools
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
    "defaults",
    "controls",
    "main",
)
# Packed and in base 64, a value of the shipped experiments takes from 1 to 3 bytes.
_FIRST_BYTES_A_VALUE = 2.8
_LEAST_BYTES_A_VALUE = 0.75  # however well they compress, a phone has to hold them all
# Shares of the budget: what a further try aims at, and what is not worth one.
_AIM = 0.95
_FULL = 0.75
_TRIES = 3  # there are more only until one fits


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
    html = _fullest_html(cube, names, script, budget_bytes)
    if html is None:
        reason = "no output fits into the page" if names else "the cube holds no numbers"
        return Fragment(f"<p>There is no explorer, because {reason}.</p>", ())
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return Fragment(html, (f"sha256-{digest}",))


def _fullest_html(cube: xarray.Dataset, names: list[str], script: str, budget_bytes: int) -> str | None:
    """How well a cube compresses is only known afterwards, so each try corrects the number of values for the next."""
    overhead = len((script + _file("explorer.css") + _file("explorer.html")).encode())
    room = budget_bytes - overhead
    all_values = sum(cube[name].size for name in names)
    most_values = room / _FIRST_BYTES_A_VALUE
    fitting = None
    for attempt in itertools.count(1):
        blocks = plan(cube, names, most_values)
        if not blocks:
            break
        html = _html(cube, names, blocks, script)
        size = len(html.encode())
        values = sum(block.size for block in blocks)
        if size <= budget_bytes:
            fitting = html
        is_full = values == all_values or _FULL * budget_bytes <= size <= budget_bytes
        if fitting and (is_full or attempt >= _TRIES):
            break
        bytes_a_value = max((size - overhead) / values, _LEAST_BYTES_A_VALUE)
        most_values = _AIM * room / bytes_a_value
    return fitting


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
