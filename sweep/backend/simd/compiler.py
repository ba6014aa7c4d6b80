"""From a JAX function of one cell to machine code that runs a cell in each lane."""

from collections.abc import Callable

import jax

from ..tracing import trace
from .emit import emit
from .graph import Unsupported
from .machine import Binary, Processor, host
from .program import Program

# A short loop waits on its own latency, so two registers' worth of cells run interleaved. A long one has parallel work
# enough, and doubling it would only spill registers and slow the compiler. The limits count nodes, and are empirical.
_LONGEST_INTERLEAVED_LOOP = {2: 500, 4: 700, 8: 500}  # by the lanes in a register
_LARGEST_INTERLEAVED_PROGRAM = 8000

# What Python raises when a name has moved, a parameter is gone, or an operation has other operands than its rule.
_SIGNS_OF_ANOTHER_JAX = (ImportError, AttributeError, LookupError, TypeError, ValueError)


def compile_lanes(
    function: Callable[[jax.Array], object],
    inputs: int,
    *,
    lanes: int | None = None,
    processor: Processor | None = None,
    polished: bool = True,
) -> Binary:
    """A binary whose results are the function's, flattened.

    function: takes a float64 vector with `inputs` entries, and returns a tree of arrays.
    lanes: how many cells run at once; by default, one or two registers' worth.
    processor: by default, this machine's.
    polished: whether LLVM's optimiser runs.

    Raises `Unsupported` for what can never be compiled with these versions of the libraries. Any other exception, such
    as that of an llvmlite that does not load, may have a cause that passes.
    """
    from .codegen import object_code

    if processor is None:
        processor = host()
    if not processor.is_supported:
        raise Unsupported(f"the simd compiler makes no code for {processor.triple}")

    program = scalar_program(function, inputs)
    if lanes is None:
        lanes = _best_lanes(program, processor)
    code = object_code(emit(program, lanes), processor, polished)
    return Binary(code, lanes, program.blocks, processor.chosen_linker)


def scalar_program(function: Callable[[jax.Array], object], inputs: int) -> Program:
    """The function as a graph of scalars. Raises `Unsupported`.

    All of the compiler that reads JAX's internals is imported and run in here.
    """
    closed, _ = trace(function, inputs)
    try:
        from .lowering import lower
        from .screening import screen

        screen(closed.jaxpr)
        return lower(closed)
    except _SIGNS_OF_ANOTHER_JAX as error:
        first_line = str(error).partition("\n")[0]
        cause = f"{type(error).__name__}: {first_line}"
        raise Unsupported(f"the simd compiler failed on it ({cause}) under JAX {jax.__version__}") from error


def _best_lanes(program: Program, processor: Processor) -> int:
    has_short_loops = program.loop_size() <= _LONGEST_INTERLEAVED_LOOP[processor.register_lanes]
    if has_short_loops and len(program.live) <= _LARGEST_INTERLEAVED_PROGRAM:
        return 2 * processor.register_lanes
    return processor.register_lanes
