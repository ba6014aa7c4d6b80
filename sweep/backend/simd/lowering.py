"""Interprets the jaxpr of one cell once, turning it into a graph.

Each variable holds an array of nodes in place of numbers. Each equation goes to the rule for its primitive, which adds
nodes to the graph. Two checks stand around every rule, so that a primitive that has changed is refused and not
computed wrongly: its parameters must be declared in `parameters`, and its results must have the types JAX expects.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

from sweep.base.call_stack import with_roomy_stack
from sweep.model import lapack
from sweep.model.rewriting import apply

from . import arrays, buffers, control_flow, indexing, linear_rules, reduction_rules, scalar_rules, shape_rules
from .arrays import checked, pack, wrap
from .graph import Graph, Unsupported
from .jaxprs import result_type, type_of
from .loops import reductions, windows
from .loops import rules as mosaic_rules
from .loops.mosaics import as_mosaic, as_scalars, constants, dtype_of, handles, is_mosaic, known_numbers, settled
from .loops.pieces import elementwise
from .nodes import BOOL, F64, Buffer, Node, Nodes, Value, only_arrays
from .parameters import check_parameters
from .program import Program, live_program
from .screening import shortest_strip


@with_roomy_stack
def lower(closed: ClosedJaxpr) -> Program:
    """The program of a jaxpr that takes one float64 vector, a cell's inputs. Raises `Unsupported`."""
    graph = Graph(shortest_strip(closed.jaxpr))
    count = type_of(closed.jaxpr.invars[0]).size
    if count < graph.shortest_strip:
        inputs = pack([graph.node("input", F64, attr=position) for position in range(count)], (count,))
    else:
        inputs = handles(graph.node("input", F64, length=count))
    # Some rules trace JAX functions. Folding constants may overflow or divide by zero, as the program itself would.
    with jax.enable_x64(True), np.errstate(all="ignore"):
        outputs = Lowering(graph).call_on_arrays(closed, [inputs])
        return live_program(graph, outputs)


class Lowering:
    """Adds jaxprs to one graph.

    Most equations come up many times, in a jitted function or an unrolled loop. What follows from the equation alone
    is therefore worked out once.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._steps: dict[JaxprEqn, _Step] = {}

    def call(self, closed: ClosedJaxpr, args: Sequence[Value]) -> list[Value]:
        """The jaxpr's results for these arguments."""
        jaxpr = closed.jaxpr
        values: dict[Var, Value] = dict(zip(jaxpr.invars, args, strict=True))
        for variable, numbers in zip(jaxpr.constvars, closed.consts, strict=True):
            values[variable] = constants(self.graph, numbers, type_of(variable).dtype)

        def read(operands: list[Var | Nodes]) -> list[Value]:
            return [values[operand] if isinstance(operand, Var) else operand for operand in operands]

        for eqn in jaxpr.eqns:
            if eqn not in self._steps:
                self._steps[eqn] = _Step(_checked_rule(eqn), self._with_constants(eqn.invars))
            rule, operands = self._steps[eqn]
            results = rule(self, eqn, read(operands))
            for variable, result in zip(eqn.outvars, results, strict=True):
                if not isinstance(result, Buffer):
                    _check_result(self.graph, eqn, variable, result)
                    result = settled(self.graph, result)
                values[variable] = result
        return read(self._with_constants(jaxpr.outvars))

    def call_on_arrays(self, closed: ClosedJaxpr, args: Sequence[Value]) -> list[Nodes]:
        """Like `call`, for a jaxpr that returns no buffer."""
        return only_arrays(self.call(closed, args))

    def call_function(self, function: Callable[..., object], args: Sequence[Nodes]) -> list[Nodes]:
        """The flattened results of a JAX function, so that a rule can be written in JAX itself."""
        types = [jax.ShapeDtypeStruct(array.shape, dtype_of(self.graph, array)) for array in args]
        closed = jax.make_jaxpr(function)(*types)
        return self.call_on_arrays(closed, args)

    def _with_constants(self, operands: Sequence[Var | Literal]) -> list[Var | Nodes]:
        """The operands, with an array of constants for each literal."""
        found: list[Var | Nodes] = []
        for operand in operands:
            if isinstance(operand, Literal):
                found.append(constants(self.graph, operand.val, type_of(operand).dtype))
            else:
                found.append(operand)
        return found


_Rule = Callable[[Lowering, JaxprEqn, Sequence[Value]], Sequence[Value]]


class _Step(NamedTuple):
    rule: _Rule
    operands: list[Var | Nodes]


def _checked_rule(eqn: JaxprEqn) -> _Rule:
    """The rule for an equation. Raises `Unsupported` if it was not written for such parameters or dtypes."""
    name = eqn.primitive.name
    if name not in _RULES:
        return _without_rule
    check_parameters(eqn)
    if name not in _ONLY_PASSING_ON:
        _check_dtypes(eqn)
    return _RULES[name]


def _check_dtypes(eqn: JaxprEqn) -> None:
    for variable in eqn.outvars:
        checked(type_of(variable).dtype)


def _check_result(graph: Graph, eqn: JaxprEqn, variable: Var, result: Nodes) -> None:
    """A rule that gives another shape or dtype than JAX expects has met a case that it was not written for."""
    expected = type_of(variable)
    is_as_expected = result.shape == expected.shape
    if is_as_expected and result.size:
        is_as_expected = dtype_of(graph, result) == checked(expected.dtype)
    if not is_as_expected:
        raise Unsupported(f"it uses JAX's `{eqn.primitive.name}` in an unusual way")


def _without_rule(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """The results of an unknown primitive: constants if XLA can compute them now, or else nodes that must stay unused.

    Such a node stops the compilation only if an output turns out to depend on it.
    """
    graph = lowering.graph
    operands = only_arrays(args)
    reason = f"it uses JAX's `{eqn.primitive.name}`"
    _check_dtypes(eqn)
    if eqn.effects:
        raise Unsupported(reason)

    calls_python = "callback" in eqn.primitive.name
    known = None if calls_python else _known_results(graph, eqn, operands)
    if known is not None:
        return known

    results = []
    for variable in eqn.outvars:
        expected = type_of(variable)
        mark = graph.node("unsupported", expected.dtype, attr=reason)
        results.append(np.full(expected.shape, handles(mark)))
    return results


def _known_results(graph: Graph, eqn: JaxprEqn, args: list[Nodes]) -> list[Nodes] | None:
    """The equation's results as constants, which XLA computes now, or None unless all of its operands are known."""
    operands = []
    for array, operand in zip(args, eqn.invars, strict=True):
        numbers = known_numbers(graph, array)
        if numbers is None:
            return None
        operands.append(numbers.astype(type_of(operand).dtype))
    return [constants(graph, result, result.dtype) for result in _evaluate_by_xla(eqn, operands)]


def _evaluate_by_xla(eqn: JaxprEqn, numbers: list[np.ndarray]) -> list[jax.Array]:
    if eqn.primitive not in lapack.PRIMITIVES:
        return apply(eqn, numbers)
    # LAPACK can deadlock on a stack of matrices, unless it is lowered in this way.
    traced = jax.jit(functools.partial(apply, eqn)).trace(numbers)
    compiled = lapack.lower_for_cpu(traced).compile()
    return list(compiled(numbers))


# The rules that work on arrays of nodes, and need no more than the graph.
ARRAY_RULES = shape_rules.RULES | reduction_rules.RULES | indexing.RULES | linear_rules.RULES

# The primitives that call a jaxpr, each with the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}

# These matter only to vmap, autodiff or XLA's optimiser. The last two are equinox's.
_IDENTITIES = ("copy", "stop_gradient", "optimization_barrier", "nonbatchable", "nondifferentiable_backward")

# equinox's reductions over an array and over every batch around it, each with its scalar rule. The jaxpr is that of one
# cell, so only the array is left.
_ACROSS_BATCH = {"unvmap_any": "or", "unvmap_all": "and", "unvmap_max": "max"}


def _call(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    parameter = _CALLS[eqn.primitive.name]
    return lowering.call(eqn.params[parameter], args)


def _identity(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    return args


def _on_each_element(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    name = eqn.primitive.name
    rule = scalar_rules.RULES[name]
    if name in scalar_rules.PARAMETERS:
        keyword = scalar_rules.PARAMETERS[name]
        rule = functools.partial(rule, **{keyword: eqn.params[keyword]})
    graph = lowering.graph
    operands = only_arrays(args)
    if not any(map(is_mosaic, operands)):
        if result_type(eqn).size < graph.shortest_strip:
            return [arrays.elementwise(rule, *operands)]
        return [elementwise(graph, rule, *operands)]

    if name == "select_n" and len(operands) == 3 and dtype_of(graph, operands[0]) == BOOL:
        return [windows.choose(graph, *operands)]
    # A matrix that a model builds from constants should stay a table, also where the graph cannot fold a function.
    known = _known_results(graph, eqn, operands) if name in scalar_rules.ELEMENTARY else None
    return known or [elementwise(graph, rule, *operands)]


def _on_arrays(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    graph = lowering.graph
    name = eqn.primitive.name
    operands = only_arrays(args)
    if name in shape_rules.RULES and _is_large(graph, eqn):
        results = ARRAY_RULES[name](graph, eqn, *map(as_mosaic, operands))
    elif name in mosaic_rules.RULES and _gains_from_loops(graph, eqn):
        results = mosaic_rules.RULES[name](graph, eqn, *map(as_mosaic, operands))
    else:
        results = ARRAY_RULES[name](graph, eqn, *(as_scalars(graph, operand) for operand in operands))
    return results if isinstance(results, list) else [results]


def _sizes(eqn: JaxprEqn) -> list[int]:
    return [type_of(variable).size for variable in (*eqn.invars, *eqn.outvars)]


def _is_large(graph: Graph, eqn: JaxprEqn) -> bool:
    """Whether an operand or a result is a mosaic."""
    return max(_sizes(eqn)) >= graph.shortest_strip


def _gains_from_loops(graph: Graph, eqn: JaxprEqn) -> bool:
    return _is_large(graph, eqn) and min(_sizes(eqn)) > 0


def _scatter(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """The update comes from the equation's jaxpr and not from its name: `x.at[i].apply(f)` is a plain `scatter`."""
    combine = indexing.replace
    if eqn.params["update_jaxpr"] is not None:
        update = ClosedJaxpr(eqn.params["update_jaxpr"], ())

        def combine(old: Node, new: Node) -> Node:
            (updated,) = lowering.call_on_arrays(update, [wrap(old), wrap(new)])
            return updated.item()

    graph = lowering.graph
    operands = only_arrays(args)
    if _gains_from_loops(graph, eqn):
        return [windows.scatter(combine, graph, eqn, *map(as_mosaic, operands))]
    if not operands[-1].size:
        return operands[:1]
    return [indexing.scatter(combine, graph, eqn, *(as_scalars(graph, operand) for operand in operands))]


def _across_batch(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    (array,) = only_arrays(args)
    op = _ACROSS_BATCH[eqn.primitive.name]
    if is_mosaic(array):
        return [reductions.reduce_along(lowering.graph, op, array, range(array.ndim))]
    return [wrap(functools.reduce(scalar_rules.RULES[op], array.flat))]


def _select_if_vmap(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """equinox's way to keep the state of a finished cell. The enclosing loop's mask does that anyway."""
    _predicate, if_going_on, _if_finished = args
    return [if_going_on]


def _by_its_implementation(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """For a primitive whose implementation is itself a JAX function."""
    implementation = functools.partial(eqn.primitive.impl, **eqn.params)
    return lowering.call_function(implementation, only_arrays(args))


def _by_its_expansion(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """For the "high" primitives of newer JAX versions, which JAX itself expands into ordinary ones before XLA."""
    expand = functools.partial(eqn.primitive.to_lojax, **eqn.params)
    operand_types = [operand.aval for operand in eqn.invars]
    return lowering.call(jax.make_jaxpr(expand)(*operand_types), args)


def _maybe_set(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    others = list(args)
    array = others.pop(buffers.ARRAY_OPERAND_OF_MAYBE_SET)
    if not isinstance(array, Buffer):
        return _by_its_implementation(lowering, eqn, args)
    buffers.store(lowering.graph, eqn, array, *only_arrays(others))
    return [array]


def _custom_linear_solve(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """The operands are the constants of four jaxprs, and then the right-hand side. Three serve only derivatives."""
    counts = eqn.params["const_lengths"]
    start = counts.matvec + counts.vecmat
    solve_constants = args[start : start + counts.solve]
    right_hand_side = args[sum(counts) :]
    return lowering.call(eqn.params["jaxprs"].solve, [*solve_constants, *right_hand_side])


# These make no values of their own, so the dtypes of their results are checked where those were made.
_ONLY_PASSING_ON: dict[str, _Rule] = {
    **dict.fromkeys(_CALLS, _call),
    **dict.fromkeys(_IDENTITIES, _identity),
    **control_flow.RULES,
}

_RULES: dict[str, _Rule] = {
    **_ONLY_PASSING_ON,
    **dict.fromkeys(scalar_rules.RULES, _on_each_element),
    **dict.fromkeys(ARRAY_RULES, _on_arrays),
    **dict.fromkeys(indexing.SCATTERS, _scatter),
    **dict.fromkeys(_ACROSS_BATCH, _across_batch),
    "call_hi_primitive": _by_its_expansion,
    "custom_linear_solve": _custom_linear_solve,
    "linear_solve": _by_its_implementation,
    "maybe_set": _maybe_set,
    "select_if_vmap": _select_if_vmap,
}
