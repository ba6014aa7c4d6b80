"""`sweep.report`: one self-contained HTML page about a cube.

This module gathers what the page says, and the template report.html lays it out. The template escapes every value, so
no title or label can become markup.
"""

import base64
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import tomli_w
import xarray

from sweep.base.errors import InputError
from sweep.cube import cautions
from sweep.cube.metadata import CubeMetadata, ResolvedExperiment
from sweep.cube.netcdf import decoded

from . import key_results, searches
from .defaults import telling_outputs
from .plot import rendered
from .saving import MARK, destination, writing
from .slices import CubeLike, holds_numbers, open_cube

_MOST_PICTURES = 12
_PICTURE_DPI = 110
_LONGEST_SOURCE = 200_000  # characters
_MOST_NUMBERS_LISTED = 8  # an axis with more is described by its range
_MOST_LABELS_LISTED = 40


class _Varied(NamedTuple):
    """A row of the table of what the experiment varies."""

    name: str
    meaning: str
    values: str


class _Picture(NamedTuple):
    name: str
    caption: str
    data: str  # a PNG in base 64


def report(cube: CubeLike, output: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
    """Write the page, beside the cube by default, and return its path."""
    with open_cube(cube) as dataset:
        path = destination(cube, output, (".html", ".htm"), overwrite)
        page = _page(dataset)
    with writing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def _page(cube: xarray.Dataset) -> str:
    metadata = decoded(cube.attrs)
    summary = metadata["summary"]
    audit = metadata["audit"]
    fit = metadata["experiment"].get("fit")
    estimates = searches.estimates(metadata, lambda name: cube[name].values)
    attrs_by_variable = {str(name): variable.attrs for name, variable in cube.data_vars.items()}
    return _template().render(
        attrs=metadata,
        mark=MARK,
        varied=_sampled_factors(cube, metadata["experiment"]) + _axes(cube),
        question=searches.question(metadata["experiment"]),
        reports=searches.data_text(fit) if fit else "",
        ranges=key_results.ranges(metadata),
        described=attrs_by_variable,
        findings={searches.ESTIMATES_TITLE: estimates, **key_results.rankings(metadata)},
        figures=_pictures(cube),
        failures=cautions.failures(summary["flags"]["status"], summary["first"]),
        cautions=_lesser_cautions(metadata),
        complaints=cautions.audit_complaints(audit),
        has_failed=cautions.has_failed,
        not_checked=cautions.not_checked(audit),
        nan_indices=key_results.nan_indices(metadata),
        audit=key_results.audit(audit),
        backend=key_results.backends(metadata["backend"]),
        experiment=experiment_text(metadata["experiment"]),
        source=metadata["model_source"][:_LONGEST_SOURCE],
    )


def _template() -> jinja2.Template:
    text = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(text)


def _lesser_cautions(metadata: CubeMetadata) -> list[str]:
    """Every warning but the audit's complaints, which have a box of their own."""
    complaints = cautions.audit_complaints(metadata["audit"])
    warnings = [*cautions.doubts(metadata), cautions.refusal(metadata)]
    return [warning for warning in warnings if warning and warning not in complaints]


def _sampled_factors(cube: xarray.Dataset, experiment: ResolvedExperiment) -> list[_Varied]:
    rows = []
    for name, factor in experiment.get("sample", {}).get("factors", {}).items():
        ((distribution, arguments),) = factor.items()
        listed = ", ".join(f"{key} {_argument_text(value)}" for key, value in arguments.items())
        rows.append(_Varied(name, _meaning(cube[name]), f"{distribution}: {listed}"))
    return rows


def _argument_text(argument: float | list[float]) -> str:
    if isinstance(argument, list):
        return f"[{_values_text(np.array(argument))}]"
    return f"{argument:g}"


def _axes(cube: xarray.Dataset) -> list[_Varied]:
    """The dimensions of the cells, but for the sample's."""
    rows = []
    for dim in map(str, cube["status"].dims):
        if dim == "sample":
            continue
        text = _values_text(cube[dim].values)
        unit = cube[dim].attrs.get("units", "1")
        if unit != "1":
            text += f" [{unit}]"
        rows.append(_Varied(dim, _meaning(cube[dim]), text))
    return rows


def _values_text(values: np.ndarray) -> str:
    if not holds_numbers(values):
        return ", ".join(values[:_MOST_LABELS_LISTED])
    if len(values) <= _MOST_NUMBERS_LISTED:
        return ", ".join(f"{value:g}" for value in values)
    return f"{len(values):,} values from {values.min():g} to {values.max():g}"


def _meaning(variable: xarray.DataArray) -> str:
    return str(variable.attrs.get("long_name", ""))


def _pictures(cube: xarray.Dataset) -> list[_Picture]:
    pictures = []
    for name in telling_outputs(cube)[:_MOST_PICTURES]:
        try:
            image = rendered(cube, "png", _PICTURE_DPI, show=name)
        except InputError:  # no kind of picture fits this output
            continue
        pictures.append(_Picture(name, _meaning(cube[name]), base64.b64encode(image).decode()))
    return pictures


def experiment_text(resolved: ResolvedExperiment) -> str:
    """The resolved experiment as a TOML file that runs again. A table's rows are in the cube, and not repeated."""
    document = dict(resolved)
    if "table" in document:
        document["table"] = {"file": "table.csv"}
    if "fit" in document:
        document["fit"] = searches.fit_as_written(document["fit"])
    if "parameters" in document:
        document["parameters"] = _without_repeats(document["parameters"], document.get("extra_parameters", {}))
    derived = document.pop("derived", {})
    for name, section in document.items():
        # A scenario that changes nothing is empty, and still counts.
        if isinstance(section, dict) and name != "scenarios":
            document[name] = _without_empty_entries(section)
    return tomli_w.dumps(document) + _derived_text(derived)


def _derived_text(entries: Mapping[str, object]) -> str:
    """[derived] in its order. tomli_w would move an entry that is a table, as { R0 = 2 } is, to the end."""
    if not entries:
        return ""
    lines = ["", "[derived]"]
    for label, entry in entries.items():
        key = tomli_w.dumps({label: 0}).removesuffix(" = 0\n")
        if isinstance(entry, dict):
            lines.append(f"{key} = {{ {tomli_w.dumps(entry).strip()} }}")
        else:
            lines.append(tomli_w.dumps({label: entry}).strip())
    return "\n".join(lines) + "\n"


def _without_repeats(parameters: Mapping[str, object], extra: Mapping[str, object]) -> dict[str, object]:
    """[parameters] without those that [extra_parameters] gives with the same value."""
    kept = {}
    for name, value in parameters.items():
        if name not in extra or value != extra[name]:
            kept[name] = value
    return kept


def _without_empty_entries(section: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in section.items() if value not in ([], {})}
