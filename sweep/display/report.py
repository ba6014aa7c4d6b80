"""`sweep.report`: one self-contained HTML page about a cube.

This module gathers what the page says, and the template report.html lays it out. The template escapes every value but
the explorer, so no title or label can become markup.

Findings and pictures come from the values that are handed in, which may be any part of a run. What the run recorded
about itself is kept apart, as `_Run`, and is marked as such in the report of a part.
"""

import json
import math
import os
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import xarray

from sweep.base.names import counted, listing
from sweep.cube import cautions
from sweep.cube.metadata import CubeMetadata, ResolvedExperiment
from sweep.cube.netcdf import decoded

from . import key_results, searches, slices
from .chapters import Body
from .explorer import fragment
from .findings import basic_number, fields, index_cautions, indices, measures, overall
from .key_results import Rows
from .reproduction import Recipe, recipe
from .saving import MARK, destination, writing
from .slices import CubeLike, holds_numbers, open_cube

_MOST_NUMBERS_LISTED = 8  # an axis with more is described by its range
_MOST_LABELS_LISTED = 40


class _Varied(NamedTuple):
    """A row of the table of what the experiment varies."""

    name: str
    meaning: str
    values: str


class _Run(NamedTuple):
    """What the whole run recorded about itself."""

    attrs: CubeMetadata
    complaints: list[str]  # of the audit
    cautions: list[str]
    index_cautions: list[str]  # which stand beside the indices, and not at the top
    failures: list[str]
    nan_indices: Rows
    audit: str
    not_checked: list[str]
    summary: dict[str, Rows]  # by title; empty for a part, whose readers could take these numbers for its own
    backend: str
    recipe: Recipe


def report(cube: CubeLike, output: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
    """Write the page, beside the cube by default, and return its path.

    cube: a path, or what xarray makes of a cube: a slice, a masked cube or one variable. The page describes that.
    """
    with open_cube(cube) as dataset:
        path = destination(cube, output, (".html", ".htm"), overwrite)
        page = _page(dataset)
    with writing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def _page(cube: xarray.Dataset) -> str:
    is_whole = slices.is_whole(cube)
    run = _run(cube, is_whole)
    experiment = json.loads(cube.attrs.get("experiment", "{}"))
    findings = overall.estimates(cube) + overall.optima(cube) + overall.threshold(cube)
    findings += basic_number.meaning(cube) + basic_number.growth_below_threshold(cube)
    findings += overall.regimes(cube) + overall.statuses(cube)
    body = Body(cube)
    explorer = fragment(cube)
    return _template().render(
        mark=MARK,
        title=cube.attrs.get("title") or listing(slices.result_names(cube)),
        subtitle=_subtitle(cube, run),
        is_whole=is_whole,
        part=[] if is_whole else _about_part(cube, run),
        experiment=experiment,
        question=searches.question(experiment),
        varied=_sampled_factors(cube, experiment) + _axes(cube),
        findings=findings,
        body=body,
        compares=bool(body.chapters and set(fields.cell_dims(cube)) - {"sample"}),
        level=f"{measures.LEVEL:.3%}",
        no_sign=f"{indices.NO_SIGN:g}",
        explorer=explorer.html,
        scripts=" ".join(f"'{digest}'" for digest in explorer.script_hashes),
        run=run,
        has_failed=cautions.has_failed,
    )


def _template() -> jinja2.Template:
    text = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(text)


def _run(cube: xarray.Dataset, is_whole: bool) -> _Run | None:
    """None if the record is gone, as it is from a single variable."""
    if not {"summary", "audit", "experiment", "model_source"} <= cube.attrs.keys():
        return None
    metadata = decoded(cube.attrs)
    complaints = cautions.audit_complaints(metadata["audit"])
    warnings = [*cautions.doubts(metadata), cautions.refusal(metadata)]
    of_indices = index_cautions.stored(cube)
    return _Run(
        attrs=metadata,
        complaints=complaints,
        cautions=[warning for warning in warnings if warning and warning not in complaints + of_indices],
        index_cautions=of_indices,
        failures=cautions.failures(metadata["summary"]["flags"]["status"], metadata["summary"]["first"]),
        nan_indices=key_results.nan_indices(metadata),
        audit=key_results.audit(metadata["audit"]),
        not_checked=cautions.not_checked(metadata["audit"]),
        summary=_summary(cube, metadata) if is_whole else {},
        backend=key_results.backends(metadata["backend"]),
        recipe=recipe(metadata),
    )


def _summary(cube: xarray.Dataset, metadata: CubeMetadata) -> dict[str, Rows]:
    return {
        "Ranges": key_results.ranges(metadata),
        searches.ESTIMATES_TITLE: searches.estimates(metadata, lambda name: cube[name].values),
        **key_results.rankings(metadata),
    }


def _subtitle(cube: xarray.Dataset, run: _Run | None) -> str:
    cells = counted(math.prod(cube.sizes[dim] for dim in fields.cell_dims(cube)), "cell")
    if run is None:
        return cells
    return f"{cells} of {run.attrs['model_name'] or 'the model'} · {run.attrs['history'][:10]} · {run.attrs['source']}"


def _about_part(cube: xarray.Dataset, run: _Run | None) -> list[str]:
    sentences = [
        "This is a part of a run, or a cube that was changed since. The findings and pictures describe only it."
    ]
    cuts = slices.cuts(cube)
    if cuts:
        phrases = [f"{dim} ({phrase})" for dim, phrase in cuts.items()]
        sentences.append(f"It differs from the run in {', '.join(phrases)}.")
    for notice in slices.notices(cube):
        sentences.append(f"Note: {notice.removesuffix('.')}.")
    if run is None:
        sentences.append(
            "It comes without the run's record, so the audit, the warnings and the experiment are left out."
        )
    else:
        sentences.append(
            f"What is marked “of the whole run” is about the run’s {counted(run.attrs['summary']['cells'], 'cell')}."
        )
    if "status" not in cube:
        sentences.append("It has no status, so a failed cell cannot be told from any other.")
    return sentences


def _sampled_factors(cube: xarray.Dataset, experiment: ResolvedExperiment) -> list[_Varied]:
    rows = []
    for name, factor in experiment.get("sample", {}).get("factors", {}).items():
        ((distribution, arguments),) = factor.items()
        listed = ", ".join(f"{key} {_argument_text(value)}" for key, value in arguments.items())
        meaning = _meaning(cube[name]) if name in cube.coords else ""
        rows.append(_Varied(name, meaning, f"{distribution}: {listed}"))
    return rows


def _argument_text(argument: float | list[float]) -> str:
    if isinstance(argument, list):
        return f"[{_numbers_text(np.array(argument))}]"
    return f"{argument:g}"


def _axes(cube: xarray.Dataset) -> list[_Varied]:
    """The dimensions of the cells, but for the sample's."""
    rows = []
    for dim in fields.cell_dims(cube):
        if dim == "sample":
            continue
        if dim == "row" and cube.sizes[dim] > _MOST_LABELS_LISTED:
            text = counted(cube.sizes[dim], "row")
        elif dim == "row" or not holds_numbers(cube[dim]):
            text = listing(slices.tick_labels(cube, dim), _MOST_LABELS_LISTED)
        else:
            text = _numbers_text(cube[dim].values)
        unit = cube[dim].attrs.get("units", "1")
        if unit != "1":
            text += f" [{unit}]"
        if cube[dim].attrs.get("sweep_spacing") == "geometric":
            text += ", spaced geometrically"
        rows.append(_Varied(dim, _meaning(cube[dim]), text))
    return rows


def _numbers_text(values: np.ndarray) -> str:
    if len(values) <= _MOST_NUMBERS_LISTED:
        return ", ".join(f"{value:g}" for value in values)
    return f"{len(values):,} values from {values.min():g} to {values.max():g}"


def _meaning(variable: xarray.DataArray) -> str:
    return str(variable.attrs.get("long_name", ""))
