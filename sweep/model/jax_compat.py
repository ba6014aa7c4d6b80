"""Every name of JAX's that is private, experimental or on the move, for the model layer and the `xla` backend.

episweep runs on JAX 0.10 and later. What may be missing is looked up here without raising, and each function says what
it does, or what its caller must do, without it. Importing this module never fails because a name has gone.

The largest change so far is to traced programs. JAX 0.10 has a `Jaxpr`, which holds operations, and a `ClosedJaxpr`,
which wraps one together with the values of its constants. In JAX 0.12 they are one class. Code that reads a program
through `body_of` and `constants_of` works with both.
"""

import contextlib
import dataclasses
import importlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
from jax.extend import core
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Primitive, Var
from jax.stages import Compiled, Lowered, Traced


def _find(module: str, name: str) -> Any:
    """`module.name`, or None if this JAX lacks either."""
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None


def is_before(major: int, minor: int) -> bool:
    """Whether the installed JAX is older than that release."""
    return jax.__version_info__[:2] < (major, minor)


# ---- Traced programs

if TYPE_CHECKING:
    Program: TypeAlias = core.ClosedJaxpr | Jaxpr
else:
    Program = getattr(core, "ClosedJaxpr", Jaxpr) | Jaxpr

# What an operation reads: the result of another, or a number that is written into it.
Operand: TypeAlias = Var | Literal


def body_of(program: Program) -> Jaxpr:
    """The operations of a program, with its variables."""
    if isinstance(program, Jaxpr):
        return program
    return program.jaxpr


def constants_of(program: Program) -> list[Any]:
    """The values of the body's `constvars`. The list is the program's own, and not a copy."""
    return getattr(program, "consts", [])


def expanded_program(traced: Traced) -> Program:
    """The program as it will be compiled.

    JAX 0.12 traces some functions, such as `jnp.searchsorted`, to a single operation and spells that out only later.
    """
    return getattr(traced, "lojax", traced).jaxpr


def high_level_name(eqn: JaxprEqn) -> str:
    """Which function such a single operation stands for, as in "SearchSorted"; "" for any other operation."""
    function = eqn.params.get("_prim")
    return "" if function is None else type(function).__name__


def replay(body: Jaxpr, constants: Sequence[Any], arguments: Sequence[Any]) -> list[Any]:
    """The results of a program. Under a trace, its operations join that trace one by one, in no wrapper."""
    return jax.core.eval_jaxpr(body, constants, *arguments)


_dce_jaxpr = _find("jax.interpreters.partial_eval", "dce_jaxpr")


def without_dead_code(body: Jaxpr) -> Jaxpr:
    """A body with the same constants, arguments and results, less what no result needs. Or itself, if JAX cannot."""
    try:
        pruned, _ = _dce_jaxpr(body, [True] * len(body.outvars), instantiate=True)
    except Exception:  # the function has gone, or takes other arguments
        return body
    is_called_alike = list(pruned.constvars) == list(body.constvars) and list(pruned.invars) == list(body.invars)
    return pruned if is_called_alike else body


def bind(eqn: JaxprEqn, operands: Sequence[Any]) -> Any:
    """What the operation gives for other operands: a list if its primitive has `multiple_results`."""
    settings = eqn.primitive.get_bind_params(eqn.params)
    return eqn.primitive.bind(*operands, **settings)


def function_name(program: Program) -> str:
    """The name of the Python function that was traced, or "" if JAX does not say."""
    return getattr(body_of(program).debug_info, "func_name", None) or ""


def function_source(program: Program) -> str:
    """A text that includes the path of that function's file, or "" if JAX does not say."""
    return getattr(body_of(program).debug_info, "func_src_info", None) or ""


# ---- Tracing

_make_user_context = _find("jax", "make_user_context")
_OCCASION = _make_user_context() if _make_user_context else None
_OCCASION_NUMBERS = itertools.count()


def tracing_afresh() -> contextlib.AbstractContextManager[object]:
    """A block in which JAX uses no trace from before.

    JAX keeps the traces of jitted functions and of loop bodies, with the globals that they read at the time. A user
    context is part of the key of those caches, so a value that it has never had misses them all. The slower way is to
    empty them, after which the user's own programs compile again too.
    """
    if _OCCASION is None:
        jax.clear_caches()
        return contextlib.nullcontext()
    return _OCCASION(next(_OCCASION_NUMBERS))


@contextlib.contextmanager
def computing_at_once() -> Iterator[None]:
    """A block in which operations on numbers give numbers, even while a kernel is being traced."""
    context = _find("jax.core", "eval_context") or jax.ensure_compile_time_eval
    with context():
        yield


# ---- Lowering, which turns a traced program into XLA's input

_LoweringParameters = _find("jax.interpreters.mlir", "LoweringParameters")
_lower_fun = _find("jax.interpreters.mlir", "lower_fun")


def lowered_text_holds_constants() -> bool:
    """Whether `Lowered.as_text()` is sure to spell out every array that the program closes over.

    JAX 0.12 turns those of over a kilobyte into hidden arguments, of which the text has only the shapes. JAX 0.10 does
    the like if it is asked to.
    """
    is_asked_to = getattr(jax.config, "jax_use_simplified_jaxpr_constants", True)
    return is_before(0, 11) and not is_asked_to


def linear_algebra_primitive(name: str) -> Primitive | None:
    """The primitive of that name in `jax.lax.linalg`, which exports most of them, or None."""
    return _find("jax.lax.linalg", f"{name}_p") or _find("jax._src.lax.linalg", f"{name}_p")


def lower_with_substitutes(traced: Traced, substitutes: Mapping[Primitive, Callable[..., Any]]) -> Lowered | None:
    """`traced.lower()`, with a JAX function in place of each of some primitives. None if JAX has no means for that.

    A substitute is called like its primitive's `bind`. It may use that primitive, which then has its usual meaning.
    """
    rules = []
    for primitive, substitute in substitutes.items():
        rules.append((primitive, _lowering_rule(primitive, substitute)))
    return _lower_privately(traced, override_lowering_rules=tuple(rules))


def lower_with_constants_inside(traced: Traced) -> Lowered | None:
    """`traced.lower()`, with no constant turned into a hidden argument. None if JAX has no means for that."""
    return _lower_privately(traced, hoist_constants_as_args=False)


def _lower_privately(traced: Traced, **parameters: object) -> Lowered | None:
    try:
        return traced.lower(_private_parameters=_LoweringParameters(**parameters))
    except (AttributeError, TypeError):
        # A name or an argument has gone. If the fault is the program's instead, the usual lowering raises it again.
        return None


def _lowering_rule(primitive: Primitive, substitute: Callable[..., Any]) -> Callable[..., Any]:
    def rule(context: Any, *operands: Any, **settings: Any) -> Any:
        # Inside the substitute JAX's own rules apply, or else this one would call itself without end.
        module = context.module_context
        usual_parameters = dataclasses.replace(module.lowering_parameters, override_lowering_rules=None)
        usual_module = module.replace(lowering_parameters=usual_parameters)
        usual_context = context.replace(module_context=usual_module)
        lower = _lower_fun(substitute, multiple_results=primitive.multiple_results)
        return lower(usual_context, *operands, **settings)

    return rule


# ---- Compiled programs

# In jaxlib 0.10 the older emitters compile in less than half the time. jaxlib 0.12 has no such option.
OLDER_EMITTERS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


def compiled_quickly(lowered: Lowered, options: Mapping[str, Any]) -> Compiled:
    """`lowered.compile(options)` by the older emitters. What XLA refuses of that is left out."""
    for wanted in ({**options, **OLDER_EMITTERS}, dict(options)):
        with contextlib.suppress(Exception):  # the type of a refusal differs between versions
            return lowered.compile(wanted)
    return lowered.compile()


# `set_xla_metadata(value, name="text")` puts attributes on the operation that made `value`. None if it has gone.
set_xla_metadata: Callable[..., Any] | None = _find("jax.experimental.xla_metadata", "set_xla_metadata")


def sharding_on(device: jax.Device) -> jax.sharding.Sharding:
    """What places an array on that one device. JAX 0.12 warns of the name that JAX 0.10 has for it."""
    make = _find("jax.sharding", "make_single_device_sharding") or jax.sharding.SingleDeviceSharding
    return make(device)


_serialize = _find("jax.experimental.serialize_executable", "serialize")
_deserialize = _find("jax.experimental.serialize_executable", "deserialize_and_load")

# The machine code, and the tree structures of the arguments and of the results.
Serialized: TypeAlias = tuple[bytes, object, object]


def serialized(compiled: Compiled) -> Serialized | None:
    """A compiled program in a form that can be pickled. None if JAX cannot give one, so that it must compile anew."""
    if _serialize is None or _deserialize is None:
        return None
    try:
        return _serialize(compiled)
    except (NotImplementedError, ValueError):
        return None


def deserialized(stored: Serialized, device: jax.Device) -> Compiled:
    code, arguments, results = stored
    return _deserialize(code, arguments, results, device.client, [device])
