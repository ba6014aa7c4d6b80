"""Compiles a mapped kernel with XLA, in the fastest way that the installed version accepts.

On a CPU, XLA would start each small operation of each solver step as a task of its own. So the ways are, in order:

1. the whole tile as one function, where the stage suits that;
2. plain batches, with options that tune XLA's code;
3. plain batches, with no option at all.

The first two rest on options that XLA does not document, and may drop. If it refuses one, the program says so in its
`reason`, which ends up in the cube's `backend` attribute.
"""

import functools
import re
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, Lowered, Wrapped

from sweep.model import jax_compat, lapack

from .tracing import Kernel, operations, trace
from .xla_mapping import Mapping, batch_size, mapped

_Options = dict[str, Any]  # XLA takes numbers too, though JAX's annotation allows only text and truth values

_TUNING: _Options = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,  # every core has cells of its own already
}
# In jaxlib 0.10 only these can emit a whole program as one function. jaxlib 0.12 has no such option and needs none, so
# its absence is no reason to report.
_OLDER_EMITTERS: _Options = jax_compat.OLDER_EMITTERS
# A single function cannot call out to a library for its sums and products.
_NO_LIBRARIES: _Options = {"xla_cpu_experimental_ynn_fusion_type": ""}

# In a lowered program's text: the operations that a single function cannot hold, and the target of a call out.
_NEED_THE_RUNTIME = re.compile(r"stablehlo\.(custom_call|sort|fft|rng)|chlo\.top_k")
_CALL_OUT = re.compile(r"custom_call @(\S+?)\(")

# The name of a further result of a single function, which its caller drops.
SPARE = "not a result"
_WANTED = jax.ShapeDtypeStruct((), np.int64)


class Traits(NamedTuple):
    """What must be known of a compiled program to run it.

    tile: the number of rows that it takes.
    batch: how many of them it solves together.
    can_be_stored: False if it calls out to anything but LAPACK, since that is bound only in this process.
    reason: why it is slower than it should be, or "".
    """

    tile: int
    batch: int
    calls_lapack: bool = False
    can_be_stored: bool = True
    reason: str = ""


class TileProgram(NamedTuple):
    """`run` takes a tile (cell, input) and how many of its rows are wanted."""

    run: Compiled
    traits: Traits


def compile_tile(
    kernel: Kernel, mapping: Mapping, joined: Mapping | None, tile: jax.ShapeDtypeStruct, on_cpu: bool
) -> TileProgram:
    """The kernel's program for tiles of this shape: one function with the mapping `joined`, or else by `mapping`."""
    cells, inputs = tile.shape
    if not on_cpu:
        lowered = mapped(kernel, mapping).trace(tile, _WANTED).lower()
        return TileProgram(lowered.compile(), _traits(lowered, mapping, cells))

    if _calls_lapack(kernel, inputs):
        # LAPACK takes one matrix at a time, so a batch would gain nothing, and run the branches of all of its cells.
        joined = None
        if mapping is Mapping.in_batches:
            mapping = Mapping.one_by_one

    reason = ""
    if joined is not None:
        one_function, reason = compile_as_one_function(mapped(kernel, joined), tile)
        if one_function is not None:
            return TileProgram(one_function, Traits(cells, batch_size(joined, cells)))

    lowered = lapack.lower_for_cpu(mapped(kernel, mapping).trace(tile, _WANTED))
    try:
        compiled = lowered.compile(_cpu_options())
    except jax.errors.JaxRuntimeError as error:
        compiled = lowered.compile()  # if the options were not at fault, this raises the error again
        reason = f"XLA refused its options ({_first_line(error)}), so it runs without any"
    return TileProgram(compiled, _traits(lowered, mapping, cells)._replace(reason=reason))


def compile_as_one_function(function: Wrapped, tile: jax.ShapeDtypeStruct) -> tuple[Compiled | None, str]:
    """The program, or None if XLA cannot make one function of it; and the reason, if that lies with JAX's version.

    That a kernel has an operation which no single function can hold is usual, and not worth a reason.
    """
    lowered = _lower_as_one_function(function, tile)
    if lowered is None:
        return None, f"JAX {jax.__version__} cannot be asked for one function, so it runs in plain batches"
    if _NEED_THE_RUNTIME.search(lowered.as_text()):
        return None, ""

    options = _cpu_options() | _NO_LIBRARIES
    try:
        return lowered.compile(options), ""
    except jax.errors.JaxRuntimeError:
        for name, value in options.items():
            if not _is_accepted(name, value):
                return None, f"XLA refused the option {name}, so it runs in plain batches"
        return None, ""  # the emitter of single functions lacks some operations


def _lower_as_one_function(function: Wrapped, tile: jax.ShapeDtypeStruct) -> Lowered | None:
    """XLA aborts the process if such a function ignores an argument (computation_kernel_emitter.cc).

    So a spare result uses both arguments, and constants must not become further ones.
    """
    set_xla_metadata = jax_compat.set_xla_metadata
    if set_xla_metadata is None:
        return None

    @jax.jit
    def using_all_arguments(rows: jax.Array, wanted: jax.Array) -> dict[str, jax.Array]:
        return function(rows, wanted) | {SPARE: rows * wanted}

    def whole(rows: jax.Array, wanted: jax.Array) -> dict[str, jax.Array]:
        # XLA's own pass puts these attributes on small loops (small_while_loop_hoisting_pass.cc).
        results = using_all_arguments(rows, wanted)
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    traced = jax.jit(whole, keep_unused=True).trace(tile, _WANTED)
    return jax_compat.lower_with_constants_inside(traced)


def _cpu_options() -> _Options:
    options = dict(_TUNING)
    for name, value in _OLDER_EMITTERS.items():
        if _is_accepted(name, value):
            options[name] = value
    return options


@functools.cache
def _is_accepted(name: str, value: bool | str) -> bool:
    """Whether XLA compiles a trivial program with this option. It has no list of its options to ask."""
    trivial = jax.jit(lambda x: x).lower(np.float32(0))
    try:
        trivial.compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _calls_lapack(kernel: Kernel, inputs: int) -> bool:
    program, _ = trace(kernel, inputs)
    return any(eqn.primitive in lapack.PRIMITIVES for eqn in operations(program))


def _traits(lowered: Lowered, mapping: Mapping, cells: int) -> Traits:
    targets = set(_CALL_OUT.findall(lowered.as_text()))
    in_lapack = {target for target in targets if target.startswith("lapack_")}
    return Traits(cells, batch_size(mapping, cells), calls_lapack=bool(in_lapack), can_be_stored=targets == in_lapack)


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
