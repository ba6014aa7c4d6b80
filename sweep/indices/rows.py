"""A table's rows as a sample: each row is a run, and each column that varies is a factor.

The rows follow no design, so of the indices only PRCC applies. It allows for columns that are correlated, as those of
a posterior are.
"""

import json
from collections.abc import Mapping

import netCDF4
import numpy as np

from sweep.base.names import counted
from sweep.experiment.methods import METHODS
from sweep.experiment.schema import validated
from sweep.experiment.sections.sample import SampleKeys
from sweep.experiment.sections.table import DIMENSION
from sweep.experiment.spec import Factor, Sample
from sweep.model.targets import Target

from .study import Study

_PRCC = METHODS["prcc"]
_WITHOUT_INDICES = METHODS["latin"]


def study_of(dataset: netCDF4.Dataset, settings: Mapping[str, object]) -> Study:
    """The study of a cube's rows, with PRCC if they allow it. `settings` has keys of [statistics]."""
    rows = len(dataset.dimensions[DIMENSION])
    columns = _varying_columns(dataset)
    factors = []
    inputs = np.empty((rows, len(columns)))
    for position, (label, values) in enumerate(columns.items()):
        factors.append(Factor(Target(label, label), "choice", {"values": values, "weights": np.ones(rows)}))
        inputs[:, position] = values

    keys = validated(SampleKeys, {**settings, "method": _PRCC.name, "n": rows, "factors": {}})
    sample = Sample(keys, factors, groups=list(columns))
    if not factors or rows < _PRCC.least_n(sample.size):
        keys.method = _WITHOUT_INDICES.name
    return Study(sample, inputs, DIMENSION)


def _varying_columns(dataset: netCDF4.Dataset) -> dict[str, np.ndarray]:
    """By label, the table's columns that set something and have more than one value."""
    columns = {}
    for label in json.loads(dataset.experiment)["table"]:
        if label not in dataset.variables or dataset[label].dtype != np.float64:  # it only names the rows
            continue
        values = dataset[label][:]
        if values.min() < values.max():
            columns[label] = values
    return columns


def notes(study: Study) -> list[str]:
    """Why the table has no PRCC, or one that is not to be trusted."""
    rows = counted(study.n, "row")
    if not study.sample.factors:
        return ["No column of the table varies, so there are means and quantiles, but no PRCC."]
    if study.sample.method is not _PRCC:
        least = _PRCC.least_n(study.sample.size)
        return [f"The table has {rows}, and PRCC needs {least} for its columns. So there are only means and quantiles."]
    if study.n < _PRCC.advised_n:
        return [f"The table has {rows}, too few for a reliable PRCC. Use {_PRCC.advised_n} or more."]
    return []
