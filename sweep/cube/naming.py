"""The names that a cube gives to things of its own, and the check that no two things share one.

Most names in a cube come from the model. A clash would show only when the cube is written or its global indices are
added, after all the solving, so every name is checked beforehand.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sweep.base import sampling
from sweep.base.errors import InputError
from sweep.base.names import quoted
from sweep.experiment.methods import METHODS
from sweep.model.naming import KEPT_BY_CUBES

from .layout import Layout

_LONGEST_BYTES = 230  # netCDF allows 256, and a suffix may follow
_RESERVED_BY_SAMPLE = ("factor", "other_factor", "quantile")
_STATISTICS_OF_ANY_SAMPLE = ("mean", "quantile", "dropped")
_REMEDY = "Rename that parameter, state, observable, dimension or column."


def index_names(settings: Mapping[str, Any]) -> list[str]:
    """The global indices of a resolved [sample] section. Those of the output Y are stored as Y_S1 and so on."""
    method = METHODS[settings["method"]]
    return method.index_names(settings["second_order"])


def has_global_indices(kind: str | None) -> bool:
    """Whether a variable with this `sweep_kind` is a numerical output, and so no flag, index, derivative or draw."""
    return kind not in (None, "index", "derivative", sampling.KIND)


def characters_dimension(coordinate: str) -> str:
    """The name of the dimension along the letters of a coordinate's labels."""
    return f"{coordinate}_characters"


def added_over_rows(outputs: Iterable[str]) -> dict[str, str]:
    """The names that these outputs' statistics over a table's rows take, each with what it stands for."""
    dims = ("quantile", "factor", characters_dimension("factor"))
    added = dict.fromkeys(dims, "a dimension of the statistics over the [table]")
    for name in outputs:
        for suffix in (*_STATISTICS_OF_ANY_SAMPLE, *METHODS["prcc"].indices):
            added[f"{name}_{suffix}"] = f"a statistic of {name} over the [table]"
    return added


def check_names(layout: Layout, names: list[str], by_author: list[str]) -> None:
    """Raises InputError for a name that the cube could not hold.

    names: those of the layout's variables and coordinates, with any repeats.
    by_author: those that the model's author chose.
    """
    reserved = set(KEPT_BY_CUBES)
    if layout.sampled:
        reserved.update(_RESERVED_BY_SAMPLE)
    if layout.draws:
        reserved.update([sampling.GROUP, *sampling.DIMS])
    clashes = [name for name, count in Counter(names).items() if count > 1]
    clashes += [name for name in by_author if name in reserved]
    if clashes:
        raise InputError(f"the cube would hold two things named {quoted(clashes[0])}. {_REMEDY}")

    added = _added_later(layout)
    for name in names:
        if name in added:
            raise InputError(f"the cube would hold two things named {quoted(name)}: one is {added[name]}. {_REMEDY}")
        if not _suits_netcdf(name):
            raise InputError(
                f"{quoted(name)} cannot name a netCDF variable. Use a label in the model's dims that is short and has"
                " no slash."
            )


def _suits_netcdf(name: str) -> bool:
    is_short = len(name.encode()) <= _LONGEST_BYTES
    return is_short and name.isprintable() and "/" not in name


def _added_later(layout: Layout) -> dict[str, str]:
    """The names that writing and analysing add to those of the layout, each with what it stands for."""
    added = {}
    text_coordinates = [name for name, values in layout.values.items() if values.dtype.kind in "OU"]

    settings = layout.experiment.get("sample")
    if settings is not None:
        factor_dims = _factor_dimensions(settings)
        text_coordinates += factor_dims
        for dim in ("sample", "quantile", *factor_dims):
            added[dim] = "a dimension of a [sample]"
        if layout.grows:
            for name in ("n", "convergence"):
                added[name] = "part of the record of how a [sample] converged"
        added.update(_statistics(layout, settings))
    if "statistics" in layout.experiment:
        added.update(added_over_rows(_numerical_outputs(layout)))

    for name in text_coordinates:
        added[characters_dimension(name)] = f"a dimension of the labels of {name}"
    return added


def _factor_dimensions(settings: Mapping[str, Any]) -> list[str]:
    """The dimensions along which a sample's global indices lie."""
    dims = []
    if index_names(settings):
        dims.append("factor")
    if settings["second_order"]:
        dims.append("other_factor")
    return dims


def _numerical_outputs(layout: Layout) -> list[str]:
    return [name for name, variable in layout.variables.items() if has_global_indices(variable.attrs.get("sweep_kind"))]


def _statistics(layout: Layout, settings: Mapping[str, Any]) -> dict[str, str]:
    """The names of all that is computed over a sample's runs, each with what it stands for."""
    suffixes = [*_STATISTICS_OF_ANY_SAMPLE, *index_names(settings)]
    statistics = {}
    for name in _numerical_outputs(layout):
        for suffix in suffixes:
            statistics[f"{name}_{suffix}"] = f"a statistic of {name} over the [sample]"
    return statistics
