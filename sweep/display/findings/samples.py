"""Sentences on what drives an output's spread over a sample, or over the rows of a table of draws."""

import numpy as np
import xarray

from ..slices import holds_numbers
from . import fields, index_cautions, measures
from .fields import Field
from .wording import between, joined, number, part_of, percent

# By the kind of index that ranks the factors: what it is called. An output has at most one of these.
_RANKING_INDICES = {
    "ST": "total-effect index",
    "mu_star": "mean absolute elementary effect (μ*)",
    "dgsm": "upper bound on the total-effect index",
    "prcc": "partial rank correlation (PRCC)",
}


def drivers(cube: xarray.Dataset, field: Field) -> list[str]:
    """By the cube's global indices if it has them, and by rank correlations, which also give the direction."""
    if field.draws is None:
        return []
    for kind, title in _RANKING_INDICES.items():
        name = f"{field.name}_{kind}"
        if name in cube and "factor" in cube[name].dims:
            sentences = _by_index(cube, field, name, title)
            if not sentences:
                break
            sentences += index_cautions.about(cube, field.name)
            return sentences if kind == "prcc" else sentences + _by_correlation(field)
    return _by_correlation(field)


def _by_index(cube: xarray.Dataset, field: Field, name: str, title: str) -> list[str]:
    index = fields.read(cube, name, whole_dim="factor")
    rows = measures.by_position(index.values, index.position("factor"))
    has_index = ~np.isnan(rows).all(axis=1)
    factors = index.data["factor"].values[has_index]
    rows = rows[has_index]
    rows = rows[:, ~np.isnan(rows).any(axis=0)]
    if len(rows) < 2 or not rows.size:
        return []

    order = np.argsort(-abs(rows).mean(axis=1), kind="stable")
    leader = order[0]
    if len(index.dims) > 1:
        leads = int((abs(rows).argmax(axis=0) == leader).sum())
        settings = joined([dim for dim in index.dims if dim != "factor"])
        having = " with indices" if rows.shape[1] < index.values.size // len(has_index) else ""
        return [
            f"On average, {factors[leader]} has the largest {title} for {field.name}, whatever the sign:"
            f" {between(rows[leader].min(), rows[leader].max())}. It leads in"
            f" {part_of(leads, rows.shape[1], 'setting')} of {settings}{having}."
        ]

    values = rows[:, 0]
    others = [f"{number(values[factor])} for {factors[factor]}" for factor in order[1:]]
    claim = f"{factors[leader]} has the largest {title} for {field.name}"
    sentences = [f"{claim}: {number(values[leader])}, against {joined(others)}."]
    sentences += _alone(cube, field, name, str(factors[leader]))
    if f"{name}_conf" in cube and name != f"{field.name}_prcc":  # whose intervals are not symmetric
        half_widths = cube[f"{name}_conf"].values.ravel()[has_index]
        if abs(values[leader]) - abs(values[order[1]]) < half_widths[order[:2]].sum():
            sentences.append(
                f"The confidence intervals of the two largest overlap, so {factors[order[1]]} may matter more."
            )
    return sentences


def _alone(cube: xarray.Dataset, field: Field, name: str, factor: str) -> list[str]:
    """What the leading factor's two indices of variance mean. They are estimates, and can lie outside 0 to 1."""
    if name != f"{field.name}_ST" or f"{field.name}_S1" not in cube:
        return []
    first_order = cube[f"{field.name}_S1"].sel(factor=factor).item()
    total = cube[name].sel(factor=factor).item()
    if not 0 < first_order < total < 1:
        return []
    return [
        f"So {factor} explains an estimated {percent(first_order)} of the variance alone, and {percent(total)} together"
        " with its interactions."
    ]


def factors_of(field: Field) -> dict[str, np.ndarray]:
    """The values of what is drawn, in each draw."""
    factors = {}
    for name, coordinate in field.data.coords.items():
        if coordinate.dims == (field.draws,) and name != field.draws and holds_numbers(coordinate):
            factors[str(name)] = coordinate.values
    return factors


def _by_correlation(field: Field) -> list[str]:
    factors = factors_of(field)
    rows = measures.by_position(field.values, field.position(str(field.draws)))
    correlations = dict(zip(factors, measures.rank_correlations(rows, list(factors.values())), strict=True))
    varying = [name for name in factors if not np.isnan(correlations[name])]
    if not varying:
        return []
    varying.sort(key=lambda name: abs(correlations[name]), reverse=True)
    texts = [f"{correlations[name]:+z.2f} with {name}" for name in varying]
    pooled = f", taking every {joined(field.axes)} together," if field.axes else ""
    return [f"The rank correlation of {field.name}{pooled} is {joined(texts)}."]
