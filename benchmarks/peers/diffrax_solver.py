"""Plain diffrax with stock Tsit5, in the two ways to solve a batch of cells.

Everyone starts with `jit(vmap(diffeqsolve))`, in which each cell has steps of its own. A batch can also be written as
one large system with the cells on its last axis. They then share their steps, which the worst of them sets. That
needs a model written for it, but spares XLA the masks of `vmap` and lets it vectorise across cells.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ..problems.norovirus import Norovirus
from ..problems.probe import Results
from ..problems.sveirs import INFECTIOUS
from ..problems.system import DAYS, END, System
from .peaks import highest

_FIRST_STEP = 0.1
_MOST_STEPS = 4096  # diffrax's default
_MOST_SAVED_STEPS = 384  # a buffer of this length is filled and returned, so it is no longer than need be
# The proportional and integral coefficients that diffrax's manual suggests for moderately stiff problems.
_PI = {"pcoeff": 0.4, "icoeff": 0.3}


class Wanted(Enum):
    final = "final state"
    series = "daily series"
    peak = "peak and final state"


@dataclass(frozen=True)
class Program:
    """All that is fixed when the solver is compiled, but for the batch size.

    is_lean: whether it does without the check that raises on failure, and without the loop that reverse mode needs.
    """

    system: System
    wanted: Wanted
    as_one_system: bool = False
    has_pi_control: bool = False
    is_lean: bool = True


@dataclass(frozen=True)
class Diffrax:
    program: Program
    rtol: float
    atol: float
    batch: int

    @property
    def label(self) -> str:
        program = self.program
        form = "a batch as one system" if program.as_one_system else "vmap"
        control = ", PI control" if program.has_pi_control else ""
        settings = f"rtol {self.rtol:g}, atol {self.atol:.2g}{control}, batches of {self.batch}"
        return f"diffrax, {form}, {program.wanted.value} ({settings})"

    def solve(self, cells: np.ndarray) -> Results:
        with jax.enable_x64(True):
            saved = jax.device_get(_compiled(self.program)(cells, self.rtol, self.atol))
        if self.program.wanted is Wanted.peak:
            return {"final": saved["final"], "peak_beds": highest(saved["times"], saved["beds"])}
        return saved


@functools.cache
def _compiled(program: Program) -> Callable[..., Any]:
    """A function of the cells and the two tolerances. Each of its results has the cells on its first axis."""
    start = program.system.start

    def one_cell(cell: jax.Array, rtol: float, atol: float) -> dict[str, jax.Array]:
        return _solve(program, jnp.asarray(start), cell, rtol, atol)

    def one_system(cells: jax.Array, rtol: float, atol: float) -> dict[str, jax.Array]:
        starts = jnp.broadcast_to(start[..., None], (*start.shape, len(cells)))
        saved = _solve(program, starts, cells.T, rtol, atol)
        if "times" in saved:
            saved["times"] = jnp.tile(saved["times"][:, None], len(cells))
        return {name: jnp.moveaxis(values, -1, 0) for name, values in saved.items()}

    if program.as_one_system:
        return jax.jit(one_system)
    return jax.jit(jax.vmap(one_cell, in_axes=(0, None, None)))


def _solve(program: Program, start: jax.Array, cell: jax.Array, rtol: float, atol: float) -> dict[str, jax.Array]:
    def rates(t: Any, y: Any, cell: Any) -> Any:
        return jnp.stack(program.system.rates(t, y, cell, jnp))

    options: dict[str, Any] = {}
    if program.is_lean:
        options = {"throw": False, "adjoint": diffrax.ForwardMode()}
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        diffrax.Tsit5(),
        t0=0.0,
        t1=END,
        dt0=_FIRST_STEP,
        y0=start,
        args=cell,
        saveat=_what_to_save(program),
        stepsize_controller=_controller(program, rtol, atol),
        max_steps=_MOST_SAVED_STEPS if program.wanted is Wanted.peak else _MOST_STEPS,
        **options,
    )

    if program.wanted is Wanted.series:
        return {"I": solution.ys}
    if program.wanted is Wanted.final:
        return {"final": solution.ys[0]}
    return {"final": solution.ys["end"][0], "times": solution.ts["steps"], "beds": solution.ys["steps"]}


def _what_to_save(program: Program) -> diffrax.SaveAt:
    system = program.system
    if program.wanted is Wanted.series:
        return diffrax.SaveAt(ts=jnp.asarray(DAYS), fn=lambda t, y, cell: y[INFECTIOUS])
    if program.wanted is Wanted.final:
        return diffrax.SaveAt(t1=True)

    assert isinstance(system, Norovirus)
    steps = diffrax.SubSaveAt(t0=True, steps=True, fn=lambda t, y, cell: jnp.stack(system.beds_with_slopes(y)))
    return diffrax.SaveAt(subs={"end": diffrax.SubSaveAt(t1=True), "steps": steps})


def _controller(program: Program, rtol: float, atol: float) -> Any:
    options: dict[str, Any] = {}
    if program.has_pi_control:
        options |= _PI
    if program.as_one_system:
        options["norm"] = _norm_of_worst_cell
    controller = diffrax.PIDController(rtol, atol, **options)

    if program.system.jumps:
        return diffrax.ClipStepSizeController(controller, jump_ts=jnp.array(program.system.jumps))
    return controller


def _norm_of_worst_cell(errors: jax.Array) -> jax.Array:
    """The largest of the cells' root mean squares, so that each cell is held as tightly as it would be alone."""
    by_cell = errors.reshape(-1, errors.shape[-1])
    return jnp.sqrt(jnp.mean(by_cell**2, axis=0).max())
