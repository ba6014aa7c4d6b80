"""JAX's primitives that combine the elements along some axes: reductions, running totals, products and sorting."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np
from jax.extend.core import JaxprEqn

from .arrays import ArrayRule, Combine, elementwise, move_to_end, pack, wrap
from .graph import Graph
from .jaxprs import result_type
from .nodes import BOOL, Node, Nodes
from .scalar_rules import compare_in_total_order, maximum, minimum

# A longer run of elements is reduced as two halves. The value is empirical.
_LONGEST_CHAIN = 8


def fold(combine: Combine, nodes: Sequence[Node]) -> Node:
    """All the nodes combined into one. The halves of a long run do not wait for each other, as a chain would."""
    if len(nodes) <= _LONGEST_CHAIN:
        return functools.reduce(combine, nodes)
    middle = len(nodes) // 2
    first_half = fold(combine, nodes[:middle])
    second_half = fold(combine, nodes[middle:])
    return combine(first_half, second_half)


def _along(x: Nodes, axes: Sequence[int], function: Callable[[list[Node]], Node]) -> Nodes:
    """An array without `axes`, of `function` applied to the elements along them."""
    moved = move_to_end(x, axes)
    kept_shape = moved.shape[: x.ndim - len(axes)]
    results = []
    for index in np.ndindex(kept_shape):
        row = list(wrap(moved[index]).flat)
        results.append(function(row))
    return pack(results, kept_shape)


def _representable(value: float, dtype: np.dtype) -> float:
    """The value, or for an infinity the end of the range of a type that has none."""
    if math.isfinite(value) or dtype.kind == "f":
        return value
    if dtype == BOOL:
        return value > 0
    limits = np.iinfo(dtype)
    return limits.max if value > 0 else limits.min


def _reduction(combine: Combine, if_empty: float) -> ArrayRule:
    def rule(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
        dtype = result_type(eqn).dtype
        neutral = graph.const(_representable(if_empty, dtype), dtype)

        def reduce(row: list[Node]) -> Node:
            return fold(combine, row) if row else neutral

        return _along(x, eqn.params["axes"], reduce)

    return rule


def _position_of_extreme(relation: str) -> ArrayRule:
    """The rule of `argmax` for "gt", and of `argmin` for "lt". The first of equals wins, and NaN beats any number."""

    def rule(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
        def find(row: list[Node]) -> Node:
            best = row[0]
            best_position = graph.const(0, result_type(eqn).dtype)
            for position, candidate in enumerate(row[1:], 1):
                is_first_nan = candidate.is_nan() & best.compare("eq", best)
                wins = candidate.compare(relation, best) | is_first_nan
                best = wins.where(candidate, best)
                best_position = wins.where(best_position.like(position), best_position)
            return best_position

        return _along(x, eqn.params["axes"], find)

    return rule


def _cumulative(combine: Combine) -> ArrayRule:
    def rule(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
        axis = eqn.params["axis"]
        layers = [wrap(layer) for layer in np.moveaxis(x, axis, 0)]
        if not layers:
            return x

        if eqn.params["reverse"]:
            layers.reverse()
        running = [layers[0]]
        for layer in layers[1:]:
            running.append(elementwise(combine, running[-1], layer))
        if eqn.params["reverse"]:
            running.reverse()
        return np.stack(running, axis)

    return rule


def _dot_general(graph: Graph, eqn: JaxprEqn, left: Nodes, right: Nodes) -> Nodes:
    """Any contraction, as a batch of matrix products. The result's axes are the batch's, the left's and the right's."""
    result = result_type(eqn)
    (left_summed, right_summed), (left_batch, right_batch) = eqn.params["dimension_numbers"]
    convert = functools.partial(graph.convert, dtype=result.dtype)
    left_matrices = elementwise(convert, as_matrices(left, left_batch, left_summed))
    right_matrices = elementwise(convert, as_matrices(right, right_batch, right_summed))

    add: Combine = operator.add
    multiply: Combine = operator.mul
    if result.dtype == BOOL:
        add = operator.or_
        multiply = operator.and_

    sums = []
    for rows, columns in zip(left_matrices, right_matrices, strict=True):
        for row in rows:
            for column in columns:
                products = list(map(multiply, row, column))
                if not products:
                    products = [graph.const(0, result.dtype)]
                sums.append(fold(add, products))
    return pack(sums, result.shape)


def as_matrices(array: Nodes, batch_axes: Sequence[int], summed_axes: Sequence[int]) -> Nodes:
    """One operand of a contraction, with the shape (batch, free, summed)."""
    named_axes = {*batch_axes, *summed_axes}
    free_axes = [axis for axis in range(array.ndim) if axis not in named_axes]
    shape = []
    for group in (batch_axes, free_axes, summed_axes):
        shape.append(math.prod(array.shape[axis] for axis in group))
    return array.transpose([*batch_axes, *free_axes, *summed_axes]).reshape(shape)


def _sort(graph: Graph, eqn: JaxprEqn, *operands: Nodes) -> list[Nodes]:
    """All operands, in the order that sorts the first `num_keys` of them lexicographically."""
    axis = eqn.params["dimension"]
    axis_last = [np.moveaxis(operand, axis, -1) for operand in operands]
    tables = np.stack(axis_last, -1)  # (..., position, operand)
    for index in np.ndindex(tables.shape[:-2]):
        _sort_rows(tables[index], eqn.params["num_keys"])
    return [np.moveaxis(tables[..., number], -1, axis) for number in range(len(operands))]


def _sort_rows(rows: Nodes, keys: int) -> None:
    """Sorts a table in place by its first `keys` columns.

    Odd-even transposition sort makes the same comparisons whatever the data, so all lanes can run it together. It
    needs as many passes as there are rows, and exchanges only neighbours, which makes it stable.
    """
    for turn in range(len(rows)):
        for k in range(turn % 2, len(rows) - 1, 2):
            first = list(rows[k])
            second = list(rows[k + 1])
            must_swap = _out_of_order(first[:keys], second[:keys])
            rows[k] = list(map(must_swap.where, second, first))
            rows[k + 1] = list(map(must_swap.where, first, second))


def _out_of_order(first_keys: Sequence[Node], second_keys: Sequence[Node]) -> Node:
    """Whether the second row belongs strictly before the first."""
    first = _canonical(first_keys[0])
    second = _canonical(second_keys[0])
    is_smaller = compare_in_total_order("lt", second, first)
    if len(first_keys) == 1:
        return is_smaller
    is_tie = compare_in_total_order("eq", first, second)
    by_later_keys = _out_of_order(first_keys[1:], second_keys[1:])
    return is_smaller | (is_tie & by_later_keys)


def _canonical(key: Node) -> Node:
    """The key with one zero and one NaN, since JAX sorts -0 as +0, and every NaN last whatever its sign."""
    if not key.is_float:
        return key
    key = key.compare("eq", 0).where(key.like(0), key)
    return key.is_nan().where(key.like(math.nan), key)


RULES: dict[str, ArrayRule] = {
    "reduce_sum": _reduction(operator.add, if_empty=0),
    "reduce_prod": _reduction(operator.mul, if_empty=1),
    "reduce_max": _reduction(maximum, if_empty=-math.inf),
    "reduce_min": _reduction(minimum, if_empty=math.inf),
    "reduce_and": _reduction(operator.and_, if_empty=-1),  # every bit set
    "reduce_or": _reduction(operator.or_, if_empty=0),
    "argmax": _position_of_extreme("gt"),
    "argmin": _position_of_extreme("lt"),
    "cumsum": _cumulative(operator.add),
    "cumprod": _cumulative(operator.mul),
    "cummax": _cumulative(maximum),
    "cummin": _cumulative(minimum),
    "dot_general": _dot_general,
    "sort": _sort,
}
