"""Cuts mosaics into pieces, within each of which every operand is one strip or one scalar.

An operation on the mosaics is then one operation of the graph for each piece. Scalars that are not constants make a
piece each. If that gives too many, an operand is first copied into one strip.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .. import arrays, strips
from ..graph import Graph
from ..jaxprs import Shaped
from ..nodes import Node, Nodes
from ..positions import as_array, as_positions
from .mosaics import Mosaic, as_mosaic, handles, is_mosaic, node_ids, positions_in_nodes

# The most pieces that an operation is done for. It is enough for 25 compartments with 4 tangents. A piece of one
# element counts for several, since it gains nothing from staying apart. So does each length of a strip, which needs
# loops of its own. All are empirical.
_MOST_PIECES = 152
_WEIGHT_OF_A_SCALAR = 4
_WEIGHT_OF_A_LENGTH = 28
# Elements at irregular positions are cut into runs at regular ones, if an operation then has no more pieces than this.
# The rows of a few tangents thus get the same length as the row of values, and share its loops.
_MOST_RUNS = 6

_KNOWN = -1  # in place of a node's id, for all constants alike


class Piece(NamedTuple):
    """where: flat positions in the mosaics. operands: for each mosaic, a strip as long as `where`, or a scalar."""

    where: np.ndarray
    operands: list[Node]


class _Operand:
    """A flat mosaic, with the source and the position of each element, and the values of those that are known."""

    def __init__(self, graph: Graph, mosaic: Mosaic) -> None:
        self.graph = graph
        self.mosaic = mosaic
        self.sources = node_ids(mosaic)
        self.positions = positions_in_nodes(mosaic)

        run_starts = np.flatnonzero(self.sources[1:] != self.sources[:-1]) + 1
        ids = {int(self.sources[0]), *self.sources[run_starts].tolist()}
        nodes = [graph.nodes[number] for number in ids]
        known = [node for node in nodes if node.is_known]
        self.source_count = len(nodes) - len(known) + bool(known)

        self.numbers = np.empty(len(mosaic), nodes[0].dtype)
        for node in known:
            is_from_node = self.sources == node.id
            self.numbers[is_from_node] = node.numbers.ravel()[self.positions[is_from_node]]
            self.sources[is_from_node] = _KNOWN

    def strip_length(self, where: np.ndarray) -> int:
        """Of the one source of these elements. It is 0 for a scalar and for constants."""
        source = self.sources[where[0]]
        return 0 if source == _KNOWN else self.graph.nodes[source].length

    def node(self, where: np.ndarray) -> Node:
        """These elements, which have one source."""
        source = self.sources[where[0]]
        if source == _KNOWN:
            return self.graph.known(self.numbers[where])
        node = self.graph.nodes[source]
        if not node.length:
            return node
        return strips.pick(node, as_positions(self.positions[where]))

    def varies(self, where: np.ndarray) -> bool:
        """Whether these elements, which have one source, are not all the same."""
        return bool((self.mosaic[where] != self.mosaic[where[0]]).any())


def pieces(graph: Graph, mosaics: Sequence[Mosaic]) -> list[Piece]:
    """The pieces of mosaics that have the same size, which is not 0."""
    operands = [_Operand(graph, mosaic.ravel()) for mosaic in mosaics]
    groups = _groups(operands)
    while _weight(graph, groups) > _MOST_PIECES:
        most_mixed = max(operands, key=lambda operand: operand.source_count)
        if most_mixed.source_count == 1:
            break
        operands[operands.index(most_mixed)] = _Operand(graph, _from_one_strip(graph, most_mixed.mosaic))
        groups = _groups(operands)
    return _cut(graph, operands, groups)


def elementwise(graph: Graph, function: Callable[..., Node], *operands: Nodes) -> Nodes:
    """`function` of the corresponding elements of arrays of either kind, which are broadcast against each other."""
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    result = np.empty(shape, np.int64)
    if result.size < graph.shortest_strip and not any(map(is_mosaic, operands)):
        return arrays.elementwise(function, *operands)
    if not result.size:
        return result

    flat = result.reshape(-1)
    for piece in pieces(graph, [np.broadcast_to(as_mosaic(operand), shape) for operand in operands]):
        flat[piece.where] = handles(function(*piece.operands))
    return result


def as_strip(graph: Graph, array: Nodes) -> Node:
    """One strip of all the array's elements, in row-major order."""
    operands = [_Operand(graph, as_mosaic(array).ravel())]
    parts = []
    for where, (value,) in _cut(graph, operands, _groups(operands)):
        parts.append(strips.Part(value, as_positions(where)))
    is_whole = parts[0].value.length == array.size and parts[0].positions == range(array.size)
    return parts[0].value if is_whole else strips.joined(parts)


def flatten(graph: Graph, values: Iterable[Nodes]) -> list[Node]:
    """The nodes of all the arrays in one list, as the graph's loops and branches take them. A mosaic is one strip."""
    nodes: list[Node] = []
    for array in values:
        if is_mosaic(array):
            nodes.append(as_strip(graph, array))
        else:
            nodes.extend(array.flat)
    return nodes


def unflatten(graph: Graph, nodes: Iterable[Node], like: Iterable[Shaped]) -> list[Nodes]:
    """Arrays with the shapes of `like`: the inverse of `flatten`."""
    remaining = iter(nodes)
    values = []
    for template in like:
        if template.size < graph.shortest_strip:
            values.append(arrays.pack(itertools.islice(remaining, template.size), template.shape))
            continue
        mosaic = np.empty(template.size, np.int64)
        for value, positions in strips.parts_of(next(remaining), template.size):
            mosaic[as_array(positions)] = handles(value)
        values.append(mosaic.reshape(template.shape))
    return values


def _from_one_strip(graph: Graph, mosaic: Mosaic) -> Mosaic:
    """The same elements of a flat mosaic, after each distinct one has been copied into one strip."""
    _, first_places, which = np.unique(mosaic, return_index=True, return_inverse=True)
    in_order = np.sort(first_places)
    strip = strips.in_memory(as_strip(graph, mosaic[in_order]))
    return np.asarray(handles(strip)[np.searchsorted(in_order, first_places[which])])


def _groups(operands: Sequence[_Operand]) -> list[np.ndarray]:
    """The flat positions, sorted into groups in which each operand has one source. They come as they first appear."""
    mixed = [operand.sources for operand in operands if operand.source_count > 1]
    if not mixed:
        return [np.arange(len(operands[0].mosaic))]
    order = np.lexsort(mixed)
    differs = np.zeros(len(order) - 1, bool)
    for sources in mixed:
        differs |= np.diff(sources[order]) != 0
    groups = np.split(order, np.flatnonzero(differs) + 1)
    return sorted(groups, key=lambda where: where[0])


def _weight(graph: Graph, groups: Sequence[np.ndarray]) -> int:
    strip_lengths = [len(where) for where in groups if len(where) >= graph.shortest_strip]
    scalars = sum(map(len, groups)) - sum(strip_lengths)
    return len(strip_lengths) + _WEIGHT_OF_A_LENGTH * len(set(strip_lengths)) + _WEIGHT_OF_A_SCALAR * scalars


def _cut(graph: Graph, operands: Sequence[_Operand], groups: Sequence[np.ndarray]) -> list[Piece]:
    """A piece for each group or run, or for each of its elements if it is too short for a loop."""
    groups = [_in_order_of_memory(operands, where) for where in groups]
    runs = [run for where in groups for run in _runs(graph, operands, where)]
    if len(runs) <= _MOST_RUNS:
        groups = runs

    found = []
    for group in groups:
        is_too_short = len(group) < graph.shortest_strip and any(operand.varies(group) for operand in operands)
        for where in np.split(group, len(group)) if is_too_short else [group]:
            found.append(Piece(where, [operand.node(where) for operand in operands]))
    return found


def _in_order_of_memory(operands: Sequence[_Operand], where: np.ndarray) -> np.ndarray:
    """The group in the order in which one of its strips lies, so that transposing an array does not break a loop.

    That is a strip which the group uses as a whole, or else the longest.
    """

    def importance(operand: _Operand) -> tuple[bool, int]:
        length = operand.strip_length(where)
        return length == len(where), length

    leading = max(operands, key=importance)
    positions = leading.positions[where]
    if not leading.strip_length(where) or (positions[1:] > positions[:-1]).all():
        return where
    order = np.argsort(positions, kind="stable")
    has_repeats = (np.diff(positions[order]) == 0).any()
    return where if has_repeats else where[order]


def _runs(graph: Graph, operands: Sequence[_Operand], where: np.ndarray) -> list[np.ndarray]:
    """The group, cut wherever a strip's positions change their step, if that leaves a few long runs."""
    if len(where) < 2 * graph.shortest_strip:
        return [where]
    is_break = np.zeros(len(where) - 1, bool)
    for operand in operands:
        if operand.strip_length(where):
            steps = np.diff(operand.positions[where])
            is_break |= steps != steps[0]
    starts = np.flatnonzero(is_break) + 1
    if not 0 < len(starts) < _MOST_RUNS:
        return [where]
    runs = np.split(where, starts)
    return runs if min(map(len, runs)) >= graph.shortest_strip else [where]
