"""A kernel's traced program, which both backends read."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from sweep.base.call_stack import with_roomy_stack
from sweep.model.jax_compat import Program, body_of, constants_of, replay, without_dead_code
from sweep.model.operations import all_operations

# From one cell's inputs, as (input,), to its results by name.
Kernel = Callable[[jax.Array], dict[str, jax.Array]]


@with_roomy_stack
def trace(function: Callable[[jax.Array], object], inputs: int) -> tuple[Any, Any]:
    """The closed jaxpr of a function of one cell's inputs, and the shapes of its results in a tree like theirs."""
    row = jax.ShapeDtypeStruct((inputs,), np.float64)
    with jax.enable_x64(True):
        return jax.make_jaxpr(function, return_shape=True)(row)


def traced_once(kernel: Kernel, inputs: int) -> Kernel:
    """The same function, whose Python code has run for the last time. Tracing it again only replays its jaxpr."""
    program, shapes = trace(kernel, inputs)
    structure = jax.tree.structure(shapes)
    body = without_dead_code(body_of(program))  # derivatives leave much of it, which is quicker dropped than compiled

    def replayed(row: jax.Array) -> dict[str, jax.Array]:
        results = replay(body, constants_of(program), [row])
        return jax.tree.unflatten(structure, results)

    return replayed


def operations(jaxpr: Program) -> Iterator[Any]:
    """Every equation of a jaxpr, with those in its calls, branches and loops."""
    return all_operations(jaxpr)
