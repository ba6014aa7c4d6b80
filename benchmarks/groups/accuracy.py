"""How often the default tolerances miss the promise, on random cells of many models."""

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sweep

from .. import report
from ..ours import Entries
from ..problems.awkward_groups import AWKWARD_GROUPS
from ..problems.awkward_models import AWKWARD
from ..problems.promises import error_shares

_SHIPPED = ("sir", "seir", "seirs", "sveirs", "sitrs", "sveqaijr")
_CELLS = 4096
_CELLS_IN_GROUPS = 256
# The method is named, since `auto` would take so many steps for stiffness, and go on with a far slower one.
_EXACT = {"solver": {"rtol": 1e-11, "method": "tsit5"}}


def run() -> None:
    _count("errors", [*map(sweep.load_model, _SHIPPED), *AWKWARD], _CELLS)
    _count("in groups, errors", [sweep.load_model("norovirus"), *AWKWARD_GROUPS], _CELLS_IN_GROUPS)


def _count(heading: str, models: list[sweep.Model], cells: int) -> None:
    by_kind = defaultdict(list)
    with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
        for model in models:
            for output, shares in _errors(model, cells):
                by_kind[_kind_of(output)].append(shares)

    for kind, parts in by_kind.items():
        shares = np.concatenate(parts)
        how = f"{(shares > 1).sum()} of {len(shares):,} over the promise; the 99.9th percentile, as a share of it"
        report.figure(f"{heading} of {kind}", how, np.quantile(shares, 0.999))


def _errors(model: sweep.Model, cells: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each output of each study, with every cell's error as a share of the promise."""
    population = sum(float(np.sum(state.value)) for state in model.states.values())
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "cells.csv")
        _write_cells(model, cells, table)
        for study in _studies(model):
            entries = study | {"model": model, "table": {"file": str(table)}}
            found = sweep.run(entries, audit=False)
            exact = sweep.run(entries | _EXACT, audit=False)
            for output in map(str, found.data_vars):
                is_promised = found[output].dtype.kind == "f" and not output.endswith("_derivative")
                if is_promised:
                    yield output, error_shares(output, found[output].values, exact[output].values, population)


def _write_cells(model: sweep.Model, cells: int, path: Path) -> None:
    """Each parameter within a factor of 3 of its default; in two cells of three, a seed up to 1e8 times smaller.

    Arrays keep their defaults.
    """
    rng = np.random.default_rng(1)
    columns = {}
    for name in _scalars(model):
        parameter = model.parameters[name]
        _, highest = parameter.bounds or (None, None)
        values = parameter.value * 3 ** rng.uniform(-1, 1, cells)
        columns[name] = np.minimum(values, highest or np.inf)

    seed_scale = 10 ** np.minimum(rng.uniform(-8, 4, cells), 0)
    for name in model.infected:
        if not model.states[name].dims:
            columns[f"initial_{name}"] = model.states[name].value * seed_scale
    np.savetxt(path, np.transpose(list(columns.values())), delimiter=",", header=",".join(columns), comments="")


def _scalars(model: sweep.Model) -> list[str]:
    return [name for name, parameter in model.parameters.items() if not parameter.dims]


def _studies(model: sweep.Model) -> list[Entries]:
    summaries = ["peak_I", "peak_time_I", "total_I", *(f"final_{name}" for name in model.states)]
    differentiated = ["peak_I", "total_I", "final_S"]
    sensitivity = {"of": differentiated, "to": ["beta", _scalars(model)[-1]]}
    return [
        {"time": {"end": 100}, "outputs": {"values": summaries}},
        {"time": {"end": 730}, "outputs": {"values": summaries}},
        {"time": {"end": 365}, "outputs": {"series": ["S", "I"]}},
        {"time": {"end": 365}, "outputs": {"values": differentiated}, "sensitivity": sensitivity},
    ]


def _kind_of(output: str) -> str:
    if output.endswith("_index"):
        return "indices"
    if output.startswith("peak_time_"):
        return "peak times"
    if output.startswith(("peak_", "total_")):
        return "peaks and totals"
    if output.startswith("final_"):
        return "final states"
    return "series"
