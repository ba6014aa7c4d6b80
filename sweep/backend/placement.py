"""Puts a stage on the fastest backend that can run it.

On a CPU that is `simd`, unless the stage has an operation which that compiler lacks, or the user asks for `xla`. For
`xla`, this module also chooses how the cells are mapped and how many make a tile. The limits on a model's size below
are empirical.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from sweep.base.activity import compiling
from sweep.base.limits import MIB
from sweep.experiment.kinds import KINDS
from sweep.kernel.forms.form import Form, GeneralForm
from sweep.kernel.stages import Stage
from sweep.model.operations import all_operations

from . import xla
from .cache import cached
from .simd.compiler import compile_lanes
from .simd.graph import Unsupported
from .simd.machine import Loaded
from .tracing import Kernel, traced_once
from .turns import end_turn, taking_turn

_BYTES_A_VALUE = 8
_LARGEST_CPU_TILE = 1024  # cells
_CPU_MEMORY = 128 * MIB  # that the tiles of one thread are sized for
_ASSUMED_ACCELERATOR_MEMORY = 4096 * MIB  # if the device does not tell
_TAPE_ROWS_A_WIDTH = 16  # `xla.tile_for` allows for dozens of copies of a width, and there are few of a tape

# In states. Above these sizes:
_LARGEST_VECTORISED = 16  # XLA gains nothing from having the cells along the last axis
_LARGEST_BATCHED_SEARCH = 12  # a steady stage takes one cell after the other
_LARGEST_JOINED = 300  # a model gains more from multiplying a batch by its matrices at once than from one function


@dataclass(frozen=True)
class Compiled:
    """A stage's program. Threads may call it at once.

    run: takes (input, cell), and returns (cell, ...) by name.
    reason: why it is not on `simd` although that was wanted, or why XLA runs it slower than it should; or "".
    tile: the number of cells that are best solved together.
    """

    run: Callable[[np.ndarray], dict[str, np.ndarray]]
    backend: str
    reason: str = ""
    tile: int = 1


def compile_stage(forms: Sequence[Form], backend: str, device: jax.Device) -> Compiled:
    """A stage's program on that device, from the cache if it is there.

    forms: of the stage. Any but the first is used only if that keeps the stage on `simd`.
    """
    wanted = forms[0]
    build = _builder(wanted.stage)  # if `simd` turns the kernel down, `xla` takes the same trace
    reasons = []
    with taking_turn(), jax.default_device(device):  # the device is for whatever is computed while tracing
        if device.platform == "cpu" and backend != "xla":
            program_or_reason = _on_simd(wanted, build)
            for other in forms[1:]:
                if isinstance(program_or_reason, str) and _blames_the_model(program_or_reason, other.stage):
                    program_or_reason = _on_simd(other, _builder(other.stage))
            if isinstance(program_or_reason, Compiled):
                return program_or_reason
            reasons.append(program_or_reason)
        end_turn()  # tracing takes another, and XLA needs none
        tiled = _on_xla(wanted.stage, build, device)
    if tiled.reason:
        reasons.append(tiled.reason)
    return Compiled(wanted.adapted(tiled), "xla", "; ".join(reasons), tiled.batch)


def _builder(stage: Stage) -> Callable[[], Kernel]:
    """A function that returns the stage's kernel, and traces it the first time."""

    @functools.cache
    def build() -> Kernel:
        with taking_turn(), jax.enable_x64(True):
            return traced_once(stage.kernel(), stage.inputs)

    return build


# ---- simd


class _Lanes(NamedTuple):
    """What the cache keeps of a program for `simd`: what `compile_lanes` gave, and the names of its results."""

    code: Any
    names: list[str]


def _blames_the_model(reason: str, stage: Stage) -> bool:
    """Whether `simd` refused an operation of the model's own, which it may be spared if the operands are constants."""
    recordings = stage.problem.model.equations.recordings
    operations = (operation for recording in recordings for operation in all_operations(recording.jaxpr))
    return any(f"`{operation.primitive.name}`" in reason for operation in operations)


def _on_simd(form: Form, build: Callable[[], Kernel]) -> Compiled | str:
    """The program, or the reason why there is none. The cache keeps either."""
    stage = form.stage
    polished = _is_worth_polishing(form)

    @compiling(f"the {stage.label}")
    def make() -> tuple[Compiled | str, _Lanes | str | None]:
        kernel = build()  # a fault in the model is the user's to hear of, on any backend
        try:
            lanes = _compile_for_simd(stage, kernel, polished)
            return _load(lanes, form), lanes
        except Unsupported as unsupported:
            return str(unsupported), str(unsupported)
        except Exception as error:
            # XLA can still run it. The cause may pass, as lack of memory does, so it is not kept.
            first_line = str(error).partition("\n")[0]
            return f"the simd compiler failed on it ({type(error).__name__}: {first_line})", None

    def restore(stored: _Lanes | str) -> Compiled | str:
        return stored if isinstance(stored, str) else _load(stored, form)

    return cached(("simd", stage.digest(), polished), make, restore)


def _is_worth_polishing(form: Form) -> bool:
    """Whether LLVM's optimiser should run. It doubles LLVM's time, and may change how results are rounded.

    A general kernel is for a short sweep, which cannot repay that. Nor can the searches, which are long programs with
    no one hot loop.
    """
    if isinstance(form, GeneralForm) or form.stage.second or form.stage.slides:
        return False
    return form.stage.name in ("trajectory", "threshold")


def _compile_for_simd(stage: Stage, kernel: Kernel, polished: bool) -> _Lanes:
    names: list[str] = []

    def with_results_in_a_list(inputs: jax.Array) -> list[jax.Array]:
        results = kernel(inputs)
        names[:] = results
        return list(results.values())

    code = compile_lanes(with_results_in_a_list, stage.inputs, polished=polished)
    return _Lanes(code, names)


def _load(lanes: _Lanes, form: Form) -> Compiled:
    loaded = Loaded(lanes.code)

    def run(inputs: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(lanes.names, loaded(inputs), strict=True))

    return Compiled(form.adapted(run), "simd", tile=loaded.lanes)


# ---- xla


def _on_xla(stage: Stage, build: Callable[[], Kernel], device: jax.Device) -> xla.Tiled:
    mapping, tile = _tiling(stage, device)
    joined = _mapping_for_one_function(stage) if device.platform == "cpu" else None
    label = f"the {stage.label} for xla"
    return xla.Tiled(build, stage.digest(), stage.inputs, device, mapping, tile, joined, label)


def _states(stage: Stage) -> int:
    return stage.problem.model.equations.size


def _is_large_search(stage: Stage) -> bool:
    """Whether the stage is mostly branches and loops around matrix work, which a batch would run for every cell."""
    return stage.name != "trajectory" and _states(stage) > _LARGEST_BATCHED_SEARCH


def _tiling(stage: Stage, device: jax.Device) -> tuple[xla.Mapping, int]:
    """The mapping if the stage is not made one function, and the number of cells in a tile."""
    cell_bytes = _BYTES_A_VALUE * stage.problem.values_per_cell()
    if stage.tape:
        width = _states(stage) * stage.tape // _TAPE_ROWS_A_WIDTH + len(stage.problem.request.directions)
    elif stage.name == "trajectory":
        width = _states(stage) * (1 + len(stage.problem.request.directions))  # the state and its tangents
    else:
        width = _states(stage) ** 2  # a Jacobian

    if device.platform != "cpu":
        statistics = device.memory_stats() or {}
        memory = statistics.get("bytes_limit", _ASSUMED_ACCELERATOR_MEMORY)
        tile = xla.tile_for(memory, width, cell_bytes)
        if stage.is_for_few_cells:
            tile = min(tile, _LARGEST_CPU_TILE)
        return xla.Mapping.all_at_once, tile

    if stage.is_for_few_cells:
        return xla.Mapping.one_by_one, 1
    tile = min(xla.tile_for(_CPU_MEMORY, width, cell_bytes), _LARGEST_CPU_TILE)
    if _is_large_search(stage):
        return xla.Mapping.one_by_one, tile
    return xla.Mapping.in_batches, tile


def _mapping_for_one_function(stage: Stage) -> xla.Mapping | None:
    """The mapping with which the stage is best compiled as one function on a CPU, or None if it is best not.

    XLA vectorises only a small, plain kernel well. Any other is fastest a cell at a time, and compiles sooner.
    """
    is_small = _states(stage) <= _LARGEST_VECTORISED and not _is_large_search(stage)
    # A batch runs every branch for every cell. With the many branches of sliding, it takes minutes to compile.
    if is_small and _is_plain(stage) and not stage.is_for_few_cells and not stage.slides:
        return xla.Mapping.cells_last
    if stage.name == "trajectory" and _states(stage) <= _LARGEST_JOINED:
        return xla.Mapping.one_by_one
    return None


def _is_plain(stage: Stage) -> bool:
    """Whether the stage gives only summaries of a trajectory, or only R0, and no derivatives."""
    request = stage.problem.request
    for output in request.of_stage(stage.name):
        if output.kind.is_series or output.is_of_Rt or output.name in request.differentiated:
            return False
        if stage.name != "trajectory" and output.kind != KINDS["R0"]:
            return False
    return True
