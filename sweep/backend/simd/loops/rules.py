"""The primitives that work on whole mosaics. Any other takes them apart into scalars first.

Each rule takes the graph, the equation and its operands, all of them as mosaics and none of them empty.
"""

import functools
import operator

from jax.extend.core import JaxprEqn

from ..arrays import ArrayRule
from ..graph import Graph
from ..jaxprs import result_type
from ..nodes import BOOL, F64, Nodes
from ..reduction_rules import as_matrices
from . import reductions, windows
from .mosaics import Mosaic, dtype_of
from .pieces import elementwise
from .products import blocked_product


def _dot_general(graph: Graph, eqn: JaxprEqn, left: Mosaic, right: Mosaic) -> Nodes:
    """Any contraction. One with few terms or few results is left to plain loops, which can be fused with others."""
    result = result_type(eqn)
    (left_summed, right_summed), (left_batch, right_batch) = eqn.params["dimension_numbers"]
    left = _converted(graph, as_matrices(left, left_batch, left_summed), eqn)
    right = _converted(graph, as_matrices(right, right_batch, right_summed), eqn)

    terms = left.shape[-1]
    is_large = terms >= graph.shortest_strip and result.size >= graph.shortest_strip
    # A few long arrays with a weight each, as in a dense output. Of these, only the pieces that are read are computed.
    is_weighted_sum = terms <= reductions.MOST_COLUMNS and result.size > terms and 1 in (left.shape[1], right.shape[1])
    if is_large and result.dtype == F64 and not is_weighted_sum:
        return blocked_product(graph, left, right).reshape(result.shape)

    add, multiply = ("or", operator.and_) if result.dtype == BOOL else ("add", operator.mul)
    left = left[:, :, None, :]
    right = right[:, None, :, :]
    if terms >= graph.shortest_strip and not is_weighted_sum:
        products = elementwise(graph, multiply, left, right)
        return reductions.reduce_along(graph, add, products, [3]).reshape(result.shape)

    by_term = [elementwise(graph, multiply, left[..., term], right[..., term]) for term in range(terms)]
    combine = functools.partial(elementwise, graph, functools.partial(graph.binary, add))
    return functools.reduce(combine, by_term).reshape(result.shape)


def _converted(graph: Graph, operand: Mosaic, eqn: JaxprEqn) -> Mosaic:
    """The operand in the dtype of the equation's result."""
    dtype = result_type(eqn).dtype
    if dtype_of(graph, operand) == dtype:
        return operand
    return elementwise(graph, functools.partial(graph.convert, dtype=dtype), operand)


RULES: dict[str, ArrayRule] = {**reductions.RULES, **windows.RULES, "dot_general": _dot_general}
