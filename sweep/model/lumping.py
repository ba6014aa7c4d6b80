"""Finds the parameters that act only together, as beta and phi do in `beta * (1 - phi)`.

The derivatives with respect to such parameters are multiples of one another, so one solve gives them all.

Each value of the traced model is read as a product of powers of scalar *factors*, made of parameters alone, and a rest.
`beta * (1 - phi) * S * I` has the factors beta and (1 - phi), each to the power 1. A product *ends* where its value is
used in any other way than in a further product: in a sum with a state, in a function, or as a result. Factors that have
the same powers in every ended product only ever appear multiplied together, and form a lump.

An operation that is not known here ends the products of its operands, which can only keep parameters apart.
"""

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn
from jax.typing import ArrayLike

from .equations import Equations, Values
from .operations import is_double, shape_of
from .rewriting import apply, interpret, no_rule

# Linear in their one operand, so that a scalar factor of the operand is a factor of the result.
_KEEPING_FACTORS = {"neg", "copy", "broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "reduce_sum"}
# The power to which each operand is raised.
_PRODUCTS = {"mul": (1, 1), "dot_general": (1, 1), "div": (1, -1)}


@dataclass(frozen=True, eq=False)
class _Scalar:
    """A number made of parameters alone. Equal expressions are one object.

    compute: gives it from the values of its operands, or from the parameters if it has no operands.
    names: the parameters in it.
    """

    compute: Callable[..., ArrayLike]
    operands: tuple["_Scalar", ...] = ()
    names: frozenset[str] = frozenset()

    def value(self, p: Values, known: dict["_Scalar", ArrayLike]) -> ArrayLike:
        """`known` keeps what has been computed, so that a shared part is traced once."""
        if self in known:
            return known[self]
        if self.operands:
            operands = [operand.value(p, known) for operand in self.operands]
            known[self] = self.compute(*operands)
        else:
            known[self] = self.compute(p)
        return known[self]


# The factors of a product, each with its power.
_Powers = dict[_Scalar, int]


@dataclass(frozen=True)
class _Term:
    """What is known of one value of the program. `scalar` is the value itself, if it is made of parameters alone."""

    scalar: _Scalar | None = None
    powers: _Powers = field(default_factory=dict)


@dataclass(frozen=True)
class Lump:
    """The model depends on the parameters in `names` only through `value`."""

    names: list[str]
    powers: _Powers

    def value(self, p: Values) -> jax.Array:
        known: dict[_Scalar, ArrayLike] = {}
        factors = (factor.value(p, known) ** power for factor, power in self.powers.items())
        return jnp.asarray(math.prod(factors))


class _Reader:
    """Follows `_Term`s through a program, and collects the products that end on the way."""

    def __init__(self) -> None:
        self.ended: list[_Powers] = []
        self._scalars: dict[Hashable, _Scalar] = {}  # by their expression

    def constant(self, value: ArrayLike) -> _Term:
        if np.ndim(value) > 0:
            return _Term()
        number = np.asarray(value)
        expression = (number.dtype, number.tobytes())
        return _Term(self._scalars.setdefault(expression, _Scalar(lambda p: value)))

    def operation(self, eqn: JaxprEqn, terms: list[_Term]) -> list[_Term]:
        name = eqn.primitive.name
        scalar = self._scalar(eqn, terms)
        if name in _KEEPING_FACTORS or (name == "convert_element_type" and is_double(eqn.outvars[0])):
            return [replace(terms[0], scalar=scalar)]
        if name in _PRODUCTS:
            return [_Term(scalar, _multiplied(terms, _PRODUCTS[name]))]
        if scalar is not None:  # such as 1 - phi, which is a new factor
            return [_Term(scalar, {scalar: 1})]
        for term in terms:
            self.ended.append(term.powers)
        return [_Term()] * len(eqn.outvars)

    def _scalar(self, eqn: JaxprEqn, terms: list[_Term]) -> _Scalar | None:
        """The operation's result, if that is one real number made of parameters alone."""
        if not terms or eqn.effects or len(eqn.outvars) != 1:
            return None
        if shape_of(eqn.outvars[0]) != () or not is_double(eqn.outvars[0]):
            return None
        operands = []
        names: frozenset[str] = frozenset()
        for term in terms:
            if term.scalar is None:
                return None
            operands.append(term.scalar)
            names |= term.scalar.names

        def compute(*values: ArrayLike) -> ArrayLike:
            return apply(eqn, list(values))[0]

        expression = (eqn.primitive, tuple(operands), *eqn.params.items())
        return self._scalars.setdefault(expression, _Scalar(compute, tuple(operands), names))


def _multiplied(terms: list[_Term], exponents: tuple[int, ...]) -> _Powers:
    powers: _Powers = {}
    for term, exponent in zip(terms, exponents, strict=True):
        for factor, power in term.powers.items():
            powers[factor] = powers.get(factor, 0) + exponent * power
    return powers


def lumps(equations: Equations, names: Collection[str], varying: Collection[str]) -> list[Lump]:
    """The lumps that hold two or more of `names`. `varying` are the parameters that change during a solve."""
    products = _ended_products(equations, varying)
    by_powers: dict[tuple[int, ...], Lump] = {}
    for name in names:
        factor = _only_factor_with(name, products)
        if factor is None:
            continue
        powers = [product.get(factor, 0) for product in products]
        # In a / b the powers are opposite. They compare as equal once each list begins with a positive one.
        first_power = next(filter(None, powers), 1)
        sign = 1 if first_power > 0 else -1
        signed_powers = tuple(sign * power for power in powers)

        lump = by_powers.setdefault(signed_powers, Lump([], {}))
        lump.names.append(name)
        lump.powers[factor] = sign
    return [lump for lump in by_powers.values() if len(lump.names) > 1]


def _ended_products(equations: Equations, varying: Collection[str]) -> list[_Powers]:
    inputs = [_Term(), _Term()]  # the time and the state
    for name in sorted(equations.defaults):  # JAX orders a dict by key
        if name in varying or name in equations.set_parameters or np.ndim(equations.defaults[name]) > 0:
            inputs.append(_Term())
        else:
            inputs.append(_parameter(name))
    reader = _Reader()
    results = interpret(equations.traced.jaxpr, inputs, no_rule, reader.operation, reader.constant)
    if equations.event_names:
        results += interpret(equations.traced_events.jaxpr, inputs, no_rule, reader.operation, reader.constant)
    return reader.ended + [term.powers for term in results]


def _parameter(name: str) -> _Term:
    scalar = _Scalar(lambda p: jnp.asarray(p[name], float), names=frozenset([name]))
    return _Term(scalar, {scalar: 1})


def _only_factor_with(name: str, products: list[_Powers]) -> _Scalar | None:
    """The factor that holds the parameter. None if there is none, or several, as with phi and 1 - phi."""
    factors = set()
    for product in products:
        for factor in product:
            if name in factor.names:
                factors.add(factor)
    return factors.pop() if len(factors) == 1 else None
