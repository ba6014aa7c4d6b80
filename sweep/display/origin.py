"""`Origin`: what is known of how an opened cube came from its run, and what its reader must be told.

It travels among the attributes of the opened Dataset, so that every slice of that has it too. It is never stored.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import xarray

from sweep.base.names import listing

from .coordinates import ROW, tick_labels

ATTRIBUTE = "sweep_origin"
POOLED_DIMS = ("sample", ROW)
# The kinds of variable that are computed over one of those, beside the half-widths of their intervals.
_STATISTICS = ("S1", "ST", "S2", "mu_star", "mu", "sigma", "dgsm", "prcc", "prcc_p", "mean", "quantile", "dropped")


class Notice(NamedTuple):
    """A sentence about some variables, or about all if it names none. `{}` stands for their names.

    is_omission: whether it explains why something is absent, which need not be said beside what is present.
    """

    sentence: str
    names: tuple[str, ...]
    is_omission: bool


@dataclass(frozen=True)
class Origin:
    """source: the path that the run wrote to, or "".

    is_file: whether that very file was opened, so that no value can have been changed in memory.
    sizes: of the run's dimensions, as far as they are known.
    altered: the variables that are masked, changed, or not known to be neither.
    """

    source: str = ""
    is_file: bool = False
    sizes: dict[str, int] = field(default_factory=dict)
    altered: frozenset[str] = frozenset()
    notices: tuple[Notice, ...] = ()


def origin_of(cube: xarray.Dataset) -> Origin:
    return cube.attrs.get(ATTRIBUTE, Origin())


def with_origin(cube: xarray.Dataset, origin: Origin) -> xarray.Dataset:
    return cube.assign_attrs({ATTRIBUTE: origin})


def with_notice(
    cube: xarray.Dataset, sentence: str, names: Iterable[Hashable] = (), is_omission: bool = False
) -> xarray.Dataset:
    origin = origin_of(cube)
    notice = Notice(sentence, tuple(map(str, names)), is_omission)
    return with_origin(cube, replace(origin, notices=(*origin.notices, notice)))


def notices(cube: xarray.Dataset, names: Iterable[str] | None = None) -> list[str]:
    """What must be said beside these variables of an opened cube, or beside all of them."""
    if names is None:
        return _sentences(origin_of(cube).notices, None)
    return _sentences([notice for notice in origin_of(cube).notices if not notice.is_omission], set(names))


def omissions(cube: xarray.Dataset) -> list[str]:
    """Why some of the variables that were given are not in the opened cube."""
    return _sentences([notice for notice in origin_of(cube).notices if notice.is_omission], None)


def _sentences(told: Iterable[Notice], wanted: set[str] | None) -> list[str]:
    sentences = []
    for sentence, about, _ in told:
        meant = [name for name in about if wanted is None or name in wanted]
        if meant:
            sentences.append(sentence.replace("{}", listing(meant, most=4), 1))
        elif not about:
            sentences.append(sentence)
    return list(dict.fromkeys(sentences))


def cuts(cube: xarray.Dataset) -> dict[str, str]:
    """For each dimension of the run that an opened cube does not hold in full, a phrase such as "3 of 32 values"."""
    phrases = {}
    for dim, whole in origin_of(cube).sizes.items():
        if dim in cube.dims:
            held = _distinct_positions(cube, dim)
            if held != cube.sizes[dim]:
                phrases[dim] = f"{held:,} of {whole:,} values, some of them repeated"
            elif held < whole:
                phrases[dim] = f"{held:,} of {whole:,} values"
            elif held > whole:
                phrases[dim] = f"{held:,} values, where the run had {whole:,}"
        elif dim not in cube.coords:
            never_had_it = dim == _pooled_dim(cube) and all(map(_is_statistic, cube.data_vars.values()))
            if not never_had_it:
                phrases[dim] = "no longer a dimension"
        elif cube[dim].ndim == 0:
            phrases[dim] = f"only {tick_labels(cube, dim)[0]}"
        else:
            phrases[dim] = f"laid along {listing(map(str, cube[dim].dims))}"
    return phrases


def _distinct_positions(cube: xarray.Dataset, dim: str) -> int:
    if dim in POOLED_DIMS and dim in cube.indexes:
        return cube.indexes[dim].nunique()
    return cube.sizes[dim]


def statistics_apply(cube: xarray.Dataset) -> bool:
    """Whether the cube holds statistics over a sample or a table's rows, and all the runs that they were taken over."""
    subjects = {cube[name].attrs["sweep_subject"] for name in cube.data_vars if _is_statistic(cube[name])}
    pooled = _pooled_dim(cube)
    is_complete = pooled in cube.dims and pooled not in cuts(cube)
    return bool(subjects) and is_complete and subjects.isdisjoint(origin_of(cube).altered)


def without_stale_statistics(cube: xarray.Dataset) -> xarray.Dataset:
    """The cube without statistics that would be drawn with other runs than those they were taken over."""
    pooled = _pooled_dim(cube)
    if pooled not in cube.dims:
        return cube
    is_shortened = pooled in cuts(cube)
    stale: dict[str, list[Hashable]] = {}  # by the output
    for name, variable in cube.data_vars.items():
        output = variable.attrs.get("sweep_subject", "")
        if not _is_statistic(variable) or output not in cube.data_vars:
            continue
        has_gained_dims = not set(cube[output].dims) <= {pooled, *variable.dims}  # as `stack` may broadcast it
        if is_shortened or has_gained_dims or output in origin_of(cube).altered:
            stale.setdefault(output, []).append(name)
    if not stale:
        return cube

    for names in stale.values():
        cube = cube.drop_vars(names)
    runs = "rows" if pooled == ROW else "runs"
    sentence = f"The stored statistics of {{}} are left out: they are of all the original {runs}."
    return with_notice(cube, sentence, stale, is_omission=True)


def _pooled_dim(cube: xarray.Dataset) -> str:
    """With both a sample and a table, the statistics are over the sample."""
    return "sample" if "sample" in origin_of(cube).sizes or "sample" in cube.dims else ROW


def _is_statistic(variable: xarray.DataArray) -> bool:
    kind = str(variable.attrs.get("sweep_kind"))
    return kind.removesuffix("_conf") in _STATISTICS and "sweep_subject" in variable.attrs
