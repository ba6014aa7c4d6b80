"""Reads off a traced function what its result depends on, and where it can jump.

A comparison of the time with a parameter, as in `jnp.where(t < p.day, a, b)`, is a switch at a time that
can be computed, so the solver can step onto it and differentiate it. Other jumps can only be reported.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from .rewriting import interpret

COMPARISONS = ("lt", "le", "gt", "ge")
_STEPS = {"floor", "ceil", "round", "sign", "rem"}
_CONTINUOUS_CALLS = {"_interp", "clip", "logaddexp", "softplus", "sinc"}
_LINEAR = {"add", "add_any", "sub", "neg", "copy", "broadcast_in_dim", "reshape", "squeeze", "slice", "concatenate"}
_LINEAR |= {"stack", "transpose", "reduce_sum", "rev", "pad", "split", "unstack", "tile"}
_SCALING = {"mul", "dot_general", "div", "gather", "dynamic_slice", "select_n"}


class Degree(IntEnum):
    constant = 0
    affine = 1
    curved = 2


@dataclass(frozen=True)
class Dependence:
    """`degree` is in the chosen variable; `names` are the other inputs that the value depends on."""

    degree: Degree = Degree.constant
    names: frozenset[str] = frozenset()


STATE = "the state"


@dataclass
class Survey:
    results: list[Dependence] = field(default_factory=list)
    # For each comparison, in order: the shape of its switch times, or None.
    comparisons: list[tuple[int, ...] | None] = field(default_factory=list)
    switch_names: set[str] = field(default_factory=set)
    # What the other jumps depend on.
    jumps: list[Dependence] = field(default_factory=list)


def is_opaque(eqn: Any) -> bool:
    """A library function that compares inside but is continuous."""
    return eqn.primitive.name == "jit" and eqn.params["name"] in _CONTINUOUS_CALLS


def _degree(eqn: Any, inputs: list[Dependence]) -> Degree:
    name, degrees = eqn.primitive.name, [x.degree for x in inputs]
    highest = max(degrees, default=Degree.constant)
    if name == "convert_element_type" and np.dtype(eqn.params["new_dtype"]).kind == "f":
        return highest
    if name in ("mul", "dot_general"):
        return Degree(min(sum(degrees), Degree.curved))
    if name in _SCALING:
        fixed = degrees[:1] if name == "select_n" else degrees[1:]
        return Degree.curved if any(fixed) else highest
    return highest if name in _LINEAR or not highest else Degree.curved


def _compares_inside(eqn: Any) -> bool:
    inner = (part for jaxpr in jaxprs_in_params(eqn.params) for part in jaxpr.eqns)
    return any(part.primitive.name in COMPARISONS or _compares_inside(part) for part in inner)


def survey(closed: Any, inputs: Any) -> Survey:
    """`inputs` holds a Dependence for each of the function's arguments."""
    found = Survey()

    def combine(eqn: Any, inputs: list[Dependence]) -> list[Dependence]:
        name = eqn.primitive.name
        result = Dependence(_degree(eqn, inputs), frozenset().union(*(x.names for x in inputs)))
        if name in COMPARISONS:
            timed = max(x.degree for x in inputs) == Degree.affine and STATE not in result.names
            found.comparisons.append(eqn.outvars[0].aval.shape if timed else None)
            if timed:  # the solver will hold it constant within a step
                found.switch_names |= result.names
                return [Dependence(names=result.names)]
            against_zero = any(isinstance(var, Literal) and not np.any(var.val) for var in eqn.invars)
            if not (against_zero and not result.degree):  # a guard such as N > 0 is no jump
                found.jumps.append(result)
        elif name in _STEPS or (name in ("cond", "while", "scan") and _compares_inside(eqn)):
            found.jumps.append(result)
        elif name == "convert_element_type" and np.dtype(eqn.params["new_dtype"]).kind == "i":
            found.jumps += [result] * (eqn.invars[0].aval.dtype.kind == "f")
        return [result] * len(eqn.outvars)

    found.results = interpret(
        closed,
        jax.tree.leaves(inputs),
        lambda eqn, inputs: combine(eqn, inputs) if is_opaque(eqn) else None,
        combine,
        lambda value: Dependence(),
    )
    found.jumps = [jump for jump in found.jumps if jump.degree or STATE in jump.names]
    return found
