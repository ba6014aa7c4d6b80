"""Reads a cube's runs a block at a time, and stores the global indices beside them.

An output Y has `sample`, or a table's `row`, as its first dimension. Its statistics, such as Y_ST, keep its other
dimensions and put their own after those. An index needs all runs of a column but no other column, so a block is all
runs of some columns. That bounds the memory, however large the cube is.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import netCDF4
import numpy as np

from sweep.cube.blocks import Block, extent, tiling
from sweep.cube.naming import has_global_indices
from sweep.cube.netcdf import add_coordinate, define
from sweep.experiment.sections.sample import from_record

from . import messages, rows
from .columns import Troubles, analyse
from .study import Estimates, Responses, Study
from .uncertainty import mean_and_quantiles

_BLOCK_VALUES = 2**24  # 128 MiB

# A column that varies by less than this share of its size counts as constant. That is far above the round-off of its
# stored type, and far below any effect that the solver's tolerance lets one see.
_RESOLUTION_OF_FLOAT64 = 1e-11
_RESOLUTION_OF_FLOAT32 = 1e-6

_INTERVAL = "_conf"  # the ending of the half-width of an index's confidence interval
_SOBOL_INTERVALS = ("S1_conf", "ST_conf", "S2_conf")  # which [sample] tolerance is a bound on


class _Statistic(NamedTuple):
    """How the cube describes one: the dimensions that it adds, and whether it has the output's unit or none."""

    long_name: str
    dims: tuple[str, ...] = ("factor",)
    has_unit_of_output: bool = False


_STATISTICS = {
    "S1": _Statistic("first-order Sobol index"),
    "ST": _Statistic("total Sobol index"),
    "S2": _Statistic("second-order Sobol index", dims=("factor", "other_factor")),
    "mu_star": _Statistic("mean size of the elementary effects", has_unit_of_output=True),
    "mu": _Statistic("mean elementary effect", has_unit_of_output=True),
    "sigma": _Statistic("standard deviation of the elementary effects", has_unit_of_output=True),
    "dgsm": _Statistic("derivative-based upper bound on the total index"),
    "prcc": _Statistic("partial rank correlation coefficient"),
    "prcc_p": _Statistic("p-value of the partial rank correlation coefficient"),
    "mean": _Statistic("mean", dims=(), has_unit_of_output=True),
    "quantile": _Statistic("quantile", dims=("quantile",), has_unit_of_output=True),
    "dropped": _Statistic("number of sample groups dropped from the indices", dims=()),
}


@dataclass
class Outcome:
    """A summary of the indices of all outputs. The cube keeps it in its attribute `global_indices`.

    refusal: why the first output that has no indices for its failed runs has none, or "".
    widest: the largest half-width of any Sobol interval.
    rankings: by output and factor, the method's main index, averaged over the output's columns.
    """

    notes: list[str] = field(default_factory=list)
    refusal: str = ""
    widest: float = 0.0
    rankings: dict[str, dict[str, float]] = field(default_factory=dict)


def add_indices(dataset: netCDF4.Dataset, settings: Mapping[str, object]) -> Outcome:
    """Computes every output's statistics, and stores them in place of any that the cube has.

    `settings` is the record of [sample], or in a cube without one, of [statistics]. The caller holds the netCDF lock.
    """
    outcome = Outcome()
    if "sample" in dataset.dimensions:
        sample = from_record(settings)
        study = Study(sample, np.column_stack([dataset[label][:] for label in sample.labels]))
    else:
        study = rows.study_of(dataset, settings)
        sample = study.sample
        outcome.notes += rows.notes(study)
    _add_coordinates(dataset, study)

    for output in outputs_along(dataset, study.dimension):
        troubles = _analyse_output(dataset, study, output, outcome)
        columns = math.prod(dataset[output].shape[1:])
        told = messages.notes(study, output, columns, troubles)
        outcome.notes += [note for note in told if note not in outcome.notes]
        if troubles.refused and not outcome.refusal:
            outcome.refusal = messages.refusal(study, output, troubles)
        if troubles.constant:
            for index in study.index_names:
                dataset[f"{output}_{index}"].comment = "NaN where the output is constant over the sample"

    used_settings = {
        "method": sample.settings.method,
        "on_failure": sample.settings.on_failure,
        "resamples": sample.settings.resamples,
        "confidence": sample.settings.confidence,
        "n": study.n,
    }
    dataset.global_indices = json.dumps(used_settings | asdict(outcome))
    return outcome


def add_history(dataset: netCDF4.Dataset, history: list[tuple[int, float]]) -> None:
    """Stores how a growing sample converged. `history` has each n that was tried, with its `Outcome.widest`."""
    sizes, widths = zip(*history, strict=True)
    add_coordinate(dataset, "n", "n", np.array(sizes), {"long_name": "size of the base sample"})
    attrs = {"long_name": "largest half-width of any Sobol confidence interval", "units": "1"}
    convergence = define(dataset, "convergence", ["n"], "f8", attrs)
    convergence[:] = widths


def _add_coordinates(dataset: netCDF4.Dataset, study: Study) -> None:
    """Adds the statistics' own dimensions, unless an earlier analysis has."""
    coordinates = {"quantile": np.array(study.settings.quantiles)}
    if study.index_names:
        coordinates["factor"] = np.array(study.sample.names)
    if study.settings.second_order:
        coordinates["other_factor"] = np.array(study.sample.names)
    for name, labels in coordinates.items():
        if name not in dataset.variables:
            add_coordinate(dataset, name, name, labels, {"long_name": name.replace("_", " ")})


def outputs_along(dataset: netCDF4.Dataset, dimension: str) -> list[str]:
    """The variables that get statistics over that dimension."""
    outputs = []
    for name, variable in dataset.variables.items():
        kind = getattr(variable, "sweep_kind", None)
        if variable.dimensions[:1] == (dimension,) and has_global_indices(kind):
            outputs.append(name)
    return outputs


def _analyse_output(dataset: netCDF4.Dataset, study: Study, output: str, outcome: Outcome) -> Troubles:
    """Stores one output's statistics, and adds its widest interval and its ranking to `outcome`."""
    method = study.sample.method
    is_float32 = dataset[output].dtype == np.float32
    resolution = _RESOLUTION_OF_FLOAT32 if is_float32 else _RESOLUTION_OF_FLOAT64
    values_per_run = 1
    if method.needs_derivatives:
        values_per_run += len(study.sample.factors)
    columns_per_block = _BLOCK_VALUES / len(study.inputs) / values_per_run

    troubles = Troubles()
    ranking = _Ranking(study.sample.names)
    for block in tiling(dataset[output].shape[1:], columns_per_block):
        responses = _read(dataset, study, output, block)
        estimates = mean_and_quantiles(study, responses.values)
        if study.index_names:
            estimates |= analyse(study, responses, resolution, troubles)
            if not study.drops_failed_runs:
                del estimates["dropped"]
        _write(dataset, output, block, estimates)

        for name in _SOBOL_INTERVALS:
            if name in estimates:  # `fmax` passes over NaN
                outcome.widest = float(np.fmax.reduce(estimates[name], axis=None, initial=outcome.widest))
        if method.ranked_by is not None:
            ranking.add(estimates[method.ranked_by])

    means = ranking.means()
    if means and troubles.inseparable.union(means) == set(study.sample.names):
        outcome.rankings[output] = means
    return troubles


class _Ranking:
    """Each factor's mean index over the columns that have one, gathered block by block."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._sums = np.zeros(len(names))
        self._counts = np.zeros(len(names))

    def add(self, indices: np.ndarray) -> None:
        """indices: (factor, column)."""
        self._sums += np.nansum(indices, axis=1)
        self._counts += np.isfinite(indices).sum(axis=1)

    def means(self) -> dict[str, float]:
        """Of the factors that have an index in any column."""
        means = {}
        for name, total, count in zip(self._names, self._sums, self._counts, strict=True):
            if count:
                means[name] = float(total / count)
        return means


def _read(dataset: netCDF4.Dataset, study: Study, output: str, block: Block) -> Responses:
    """All runs of a block, with its dimensions flattened into columns."""
    all_runs = (slice(None), *block)
    values = np.asarray(dataset[output][all_runs], float).reshape(len(study.inputs), -1)
    if not study.sample.method.needs_derivatives:
        return Responses(values)

    # [sensitivity] may have asked for further parameters, and in another order.
    parameters = list(dataset["parameter"][:])
    of_factors = [parameters.index(label) for label in study.sample.labels]
    derivatives = np.asarray(dataset[f"{output}_derivative"][all_runs], float)[..., of_factors]
    return Responses(values, derivatives.reshape(*values.shape, -1))


def _write(dataset: netCDF4.Dataset, output: str, block: Block, estimates: Estimates) -> None:
    """An estimate has its columns last. In the cube they come first, and have the block's dimensions again."""
    for name, estimate in estimates.items():
        columns_first = np.moveaxis(estimate, -1, 0)
        shape = extent(block) + estimate.shape[:-1]
        variable = _variable(dataset, output, name)
        variable[(*block, ...)] = columns_first.reshape(shape)


def _variable(dataset: netCDF4.Dataset, output: str, name: str) -> netCDF4.Variable:
    """The variable for one of an output's statistics, which is defined when it is first needed."""
    full_name = f"{output}_{name}"
    if full_name in dataset.variables:
        return dataset[full_name]

    statistic = _STATISTICS[name.removesuffix(_INTERVAL)]
    long_name = f"{statistic.long_name} of {output}"
    if name.endswith(_INTERVAL):
        long_name = f"half-width of the confidence interval of the {long_name}"
    attrs = {"long_name": long_name, "sweep_kind": name, "sweep_subject": output}

    unit = "1"
    if statistic.has_unit_of_output:
        unit = getattr(dataset[output], "units", "")
    if unit:
        attrs["units"] = unit
    dims = [*dataset[output].dimensions[1:], *statistic.dims]
    return define(dataset, full_name, dims, "f8", attrs)
