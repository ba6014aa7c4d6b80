"""Puts an array's axes in the order of the model's dimensions, and its entries in that of their labels."""

import re

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import listing, matches, quoted

from .account import Account
from .cells import words
from .labels import Dimension
from .variables import Variables

# Words in headings that say which labels are a matrix's rows, and which its columns.
_ROW_WORDS = re.compile(r"from|rows?|i|var1|part|participants?|respondents?|individual|contactor|ego|origin|source")
_COLUMN_WORDS = re.compile(r"to|col|columns?|j|var2|cnt|contacts?|contacted|contactee|alter|destination|target")


def in_model_order(
    values: np.ndarray, names: tuple[str, ...], variables: Variables, dims: list[Dimension]
) -> np.ndarray:
    """The values with their last axes, which have those names, put in the order of the model's and of its labels."""
    leading = values.ndim - len(names)
    labels = [variables.labels(name) or [""] * size for name, size in zip(names, values.shape[leading:], strict=True)]
    axes = matching_axes(list(names), labels, dims, variables.account)
    values = values.transpose([*range(leading), *(leading + axis for axis in axes)])
    shape = tuple(map(len, dims))
    if values.shape[leading:] != shape:
        raise InputError(f"has the shape {values.shape[leading:]} over ({listing(names)}). It needs {shape}.")
    return reordered(values, [labels[axis] for axis in axes], dims, variables.account)


def reordered(values: np.ndarray, labels: list[list[str]], dims: list[Dimension], account: Account) -> np.ndarray:
    """Sorts the last axes by their labels. One without labels has the order of another with the same groups."""
    orders = [dim.order(cells) for dim, cells in zip(dims, labels, strict=True)]
    for axis, dim in enumerate(dims):
        order = orders[axis]
        if order is None:
            twins = [twin for twin, other in zip(orders, dims, strict=True) if twin and other.labels == dim.labels]
            order = twins[0] if twins else None
            if order is not None and order != sorted(order):
                account.remark("labels on one side only, so the other is taken to have the same order")
        if order is not None:
            values = values.take(order, axis - len(dims))
    return values


def matching_axes(names: list[str], labels: list[list[str]], dims: list[Dimension], account: Account) -> list[int]:
    """For each of the model's dimensions, which of the source's it is: by name, by labels, or else as they come."""
    as_they_come = list(range(len(dims)))
    own_names = [dim.name for dim in dims]
    if len(set(own_names)) == len(dims) and all(len(matches(name, names)) == 1 for name in own_names):
        return [names.index(matches(name, names)[0]) for name in own_names]

    fitting = []
    for dim in dims:
        fitting.append([axis for axis, cells in enumerate(labels) if any(cells) and dim.positions(cells) is not None])
    certain = {place: axes[0] for place, axes in enumerate(fitting) if len(axes) == 1}
    are_distinct = len({tuple(dim.labels) for dim in dims}) == len(dims)
    if certain and are_distinct and len(set(certain.values())) == len(certain):
        others = [axis for axis in as_they_come if axis not in certain.values()]
        return [certain[place] if place in certain else others.pop(0) for place in as_they_come]

    if len(dims) == 2 and any(names):
        axes = [1, 0] if leaning(names[0], dims) > leaning(names[1], dims) else [0, 1]
        of_rows, of_columns = (quoted(names[axis]) if names[axis] else "the side without a heading" for axis in axes)
        account.remark(f"{of_rows} gives the matrix's rows, and {of_columns} its columns")
        return axes
    return as_they_come


def leaning(name: str, dims: list[Dimension]) -> int:
    """Below 0 if the name suggests a matrix's rows, and above 0 if its columns."""
    if dims[0].name != dims[1].name and name in (dims[0].name, dims[1].name):
        return -1 if name == dims[0].name else 1
    own = words(name)
    return any(map(_COLUMN_WORDS.fullmatch, own)) - any(map(_ROW_WORDS.fullmatch, own))
