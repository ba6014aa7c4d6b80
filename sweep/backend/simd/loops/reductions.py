"""Reductions and running totals of mosaics."""

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jax.extend.core import JaxprEqn

from .. import scalar_rules, strips
from ..arrays import ArrayRule, Combine, move_to_end, pack, wrap
from ..graph import Graph
from ..jaxprs import result_type
from ..nodes import BOOL, F64, Node, Nodes
from ..reduction_rules import fold
from .mosaics import Mosaic, as_mosaic, constants, dtype_of, handles, known_numbers
from .pieces import as_strip, elementwise, pieces
from .products import blocked_product

# Up to this many columns are combined one by one, in code that can share a loop with what makes them. Empirical.
MOST_COLUMNS = 8

_COMBINE: dict[str, Combine] = {
    "add": operator.add,
    "mul": operator.mul,
    "and": operator.and_,
    "or": operator.or_,
    "max": scalar_rules.maximum,
    "min": scalar_rules.minimum,
}
_FOR_BOOLEANS = {"max": "or", "min": "and"}


def reduce_along(graph: Graph, op: str, x: Mosaic, axes: Sequence[int]) -> Nodes:
    """An array without `axes`, along which `x` is not empty. `nodes` lists the operations."""
    if dtype_of(graph, x) == BOOL:
        op = _FOR_BOOLEANS.get(op, op)
    moved = move_to_end(x, axes)
    kept_shape = moved.shape[: x.ndim - len(axes)]
    rows = moved.reshape(math.prod(kept_shape), -1)
    if len(rows) < graph.shortest_strip:
        return pack([_of_all(graph, op, row) for row in rows], kept_shape)
    return _of_each_row(graph, op, rows).reshape(kept_shape)


def _of_all(graph: Graph, op: str, row: Mosaic) -> Node:
    """Pieces of the same length are first combined element by element, so that one running total serves them all."""
    combine = _COMBINE[op]
    scalars = []
    strips_by_length = defaultdict(list)
    for where, (value,) in pieces(graph, [row]):
        if value.length:
            strips_by_length[value.length].append(value)
        else:
            scalars.append(_repeated(op, value, len(where)))

    for length, alike in strips_by_length.items():
        combined = fold(combine, alike)
        scalars.append(strips.reduced(op, combined) if combined.length else _repeated(op, combined, length))
    return fold(combine, scalars)


def _repeated(op: str, scalar: Node, times: int) -> Node:
    """The reduction of several copies of a scalar."""
    if op == "add":
        return scalar * times
    if op == "mul":
        return scalar_rules.RULES["integer_pow"](scalar, y=times)
    return scalar


def _of_each_row(graph: Graph, op: str, rows: Mosaic) -> Nodes:
    combine = functools.partial(elementwise, graph, _COMBINE[op])
    width = rows.shape[1]
    if op == "add" and width > MOST_COLUMNS and dtype_of(graph, rows) == F64:
        ones = as_mosaic(constants(graph, np.ones((1, 1, width)), F64))
        return blocked_product(graph, rows[None], ones).ravel()

    left_over = []
    while rows.shape[1] > MOST_COLUMNS:
        half, is_odd = divmod(rows.shape[1], 2)
        if is_odd:
            left_over.append(rows[:, -1])
        rows = combine(rows[:, :half], rows[:, half : 2 * half])
    return functools.reduce(combine, [*rows.T, *left_over])


def _reduction(op: str) -> ArrayRule:
    def rule(graph: Graph, eqn: JaxprEqn, x: Mosaic) -> Nodes:
        return reduce_along(graph, op, x, eqn.params["axes"])

    return rule


def _position_of_extreme(op: str) -> ArrayRule:
    """The rule of `argmax` for "max", and of `argmin` for "min". The first of equals wins, and NaN beats any number."""

    def position_if_extreme(value: Node, extreme: Node, position: Node) -> Node:
        is_extreme = value.compare("eq", extreme) | value.is_nan()
        return is_extreme.where(position, position.like(np.iinfo(position.dtype).max))

    def rule(graph: Graph, eqn: JaxprEqn, x: Mosaic) -> Nodes:
        rows = move_to_end(x, eqn.params["axes"])
        last_axis = [rows.ndim - 1]
        extremes = reduce_along(graph, op, rows, last_axis)
        positions = constants(graph, np.arange(rows.shape[-1]), result_type(eqn).dtype)
        candidates = elementwise(graph, position_if_extreme, rows, extremes[..., None], positions)
        return reduce_along(graph, "min", candidates, last_axis)

    return rule


def _cumulative(op: str) -> ArrayRule:
    """A few long lines get a running total each. Many lines, or constants, are taken together, in rounds.

    Each round doubles the number of elements in a total (Hillis and Steele 1986, Commun. ACM 29, 1170).
    """

    def rule(graph: Graph, eqn: JaxprEqn, x: Mosaic) -> Nodes:
        totals = x.copy()
        layers = np.moveaxis(totals, eqn.params["axis"], 0)  # a view
        if eqn.params["reverse"]:
            layers = layers[::-1]
        has_few_long_lines = len(layers) >= graph.shortest_strip and layers[0].size <= MOST_COLUMNS
        if has_few_long_lines and known_numbers(graph, x) is None:
            for line in np.ndindex(layers.shape[1:]):
                along = (slice(None), *line)
                layers[along] = handles(strips.running(op, as_strip(graph, layers[along])))
            return totals

        reach = 1
        while reach < len(layers):
            layers[reach:] = elementwise(graph, _COMBINE[op], layers[:-reach], layers[reach:])
            reach *= 2
        return wrap(totals)

    return rule


RULES: dict[str, ArrayRule] = {
    "reduce_sum": _reduction("add"),
    "reduce_prod": _reduction("mul"),
    "reduce_max": _reduction("max"),
    "reduce_min": _reduction("min"),
    "reduce_and": _reduction("and"),
    "reduce_or": _reduction("or"),
    "argmax": _position_of_extreme("max"),
    "argmin": _position_of_extreme("min"),
    "cumsum": _cumulative("add"),
    "cumprod": _cumulative("mul"),
    "cummax": _cumulative("max"),
    "cummin": _cumulative("min"),
}
