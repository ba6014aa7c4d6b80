"""Puts the parts of the solver together for one cell, and makes the one call of `diffrax.diffeqsolve`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from .arrays import Time, fixed_moment
from .blueprint import Blueprint
from .control import FIRST_STEP, Controller
from .error_norm import ErrorNorm
from .floors import Floors
from .intervals import Intervals, IntervalSolver, IntervalState
from .locating import Locator
from .methods import order
from .needs import Needs
from .passages import Passages
from .stepper import SolverState, Stepper, ZAndMode
from .stopping import Stopping
from .switches import Instant, Switches
from .system import Mode, System
from .tape import Mark, Tape
from .tolerances import solver_rtol
from .troubles import Trouble
from .troughs import Troughs
from .watchers import Watcher, WatcherState
from .watching import Watching

# Error control cannot see a feature in time that falls between two stages of a long step. So a model that reads the
# time takes at least this many steps, unless [solver] max_step says otherwise. Both are empirical.
_LEAST_STEPS_IF_TIME_IS_READ = 50
_LEAST_STEPS_IF_JUMPS_ARE_HIDDEN = 1000  # jumps in time inside a loop, which `time_jumps` cannot find ahead

# Arrays by their names in the cube.
Results = dict[str, jax.Array]
# What to keep at a saved time, from t, z and the mode.
Save = Callable[[Time, jax.Array, Mode], Results]


@dataclass(frozen=True)
class Solved:
    """What a solve leaves. It means little unless `result` says that the solve reached its end."""

    end: Instant
    watcher_states: dict[Watcher, WatcherState]
    saved: Results  # with the saved times along the first axis
    result: diffrax.RESULTS
    troubles: jax.Array
    is_lost: jax.Array  # whether a state that matters was too small for this try to follow
    tape: Tape | None  # for reverse mode


class Solver:
    """One way to solve the cells of a problem.

    steps: the most that a cell may take, with the rejected ones. It is a traced number if the end is one.
    second: whether this is the second try, which is slower but follows states of any size.
    """

    def __init__(self, blueprint: Blueprint, method: str, steps: int | jax.Array, second: bool) -> None:
        self._blueprint = blueprint
        self._method = method
        self._steps = steps
        self._second = second
        self._needs = Needs(blueprint)
        self.rtol = solver_rtol(blueprint, self._needs, method)

    def solve(self, system: System, save: Save) -> Solved:
        """One cell's solution. `save` is called only if a series is asked for."""
        span = self._blueprint.problem.time
        switches = Switches(system)
        first_z = system.first_z()
        first_mode = switches.first_mode(with_depths=self._second and bool(self._needs.deep.any()))
        first = Instant(first_z, first_mode, fixed_moment(span.start, len(first_z)))
        passages = Passages(system, switches, self.rtol)
        start = passages.started(first)

        floors = Floors(system, self._needs, first_z, start.mode, self.rtol, self._second)
        watching = Watching(system, self._method)
        norm = ErrorNorm(system, self._needs, floors, self.rtol, self._method, self._second)
        locator = Locator(system, self._method, self.rtol)
        troughs = Troughs(system, self._needs, floors, self.rtol)

        def rates(t: Time, y: ZAndMode, args: Instant) -> ZAndMode:
            z, mode = y
            return system.rates(t, z, mode), jax.tree.map(jnp.zeros_like, mode)

        controller: diffrax.AbstractStepSizeController
        controller = plain_controller = self._controller(switches, start.mode)
        max_steps: int | None
        if isinstance(self._steps, int) and not self._blueprint.tape:
            end_time, max_steps = span.end, self._steps
        else:
            controller = Stopping(plain_controller, span.end, jnp.asarray(self._steps))
            end_time, max_steps = math.inf, self._blueprint.tape or None

        solver: diffrax.AbstractSolver
        solver = stepper = Stepper(system, switches, locator, passages, floors, norm, watching, troughs, self._method)
        if self._blueprint.interval_columns.any():
            solver = IntervalSolver(stepper, Intervals(self._blueprint))

        solution = diffrax.diffeqsolve(
            terms=diffrax.ODETerm(rates),  # type: ignore[arg-type]
            solver=solver,
            t0=span.start,
            t1=end_time,
            dt0=None,
            y0=(start.z, start.mode),
            args=start,
            saveat=self._what_to_save(save),
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),  # a plain loop, without checkpoints: nothing differentiates through it
            max_steps=max_steps,
            throw=False,
        )
        solver_state = solution.solver_state
        if isinstance(solver_state, IntervalState):
            solver_state = solver_state.of_stepper
        assert solution.ys is not None and isinstance(solver_state, SolverState)

        # diffrax gives the end as a series of one time.
        z, mode = jax.tree.map(lambda series: series[0], solution.ys["end"])
        end = Instant(z, mode, fixed_moment(span.end, len(z)))
        watcher_states = watching.see_instant(solver_state.watcher_states, end)

        is_lost = Trouble.lost.is_in(solver_state.troubles)
        if not self._second:
            is_lost |= floors.were_too_high(solver_state.highest, span.end, z, mode)
        tape = None
        if self._blueprint.tape:
            tape = Tape(self._mark(span.start, (start.z, start.mode), start), solution.ys["tape"])
        return Solved(
            end=end,
            watcher_states=dict(zip(watching.watchers, watcher_states, strict=True)),
            saved=solution.ys.get("series", {}),
            result=solution.result,
            troubles=solver_state.troubles,
            is_lost=is_lost,
            tape=tape,
        )

    def _what_to_save(self, save: Save) -> diffrax.SaveAt:
        def at_saved_time(t: Time, y: ZAndMode, args: Instant) -> Results:
            z, mode = y
            return save(t, z, mode)

        parts = {"end": diffrax.SubSaveAt(t1=True)}
        if self._blueprint.series:
            times = jnp.asarray(self._blueprint.problem.time.saved)
            parts["series"] = diffrax.SubSaveAt(ts=times, fn=at_saved_time)
        if self._blueprint.tape:
            parts["tape"] = diffrax.SubSaveAt(steps=True, fn=self._mark)
        return diffrax.SaveAt(subs=parts, solver_state=True)

    def _mark(self, t: Time, y: ZAndMode, args: Instant) -> Mark:
        z, mode = y
        return Mark(jnp.asarray(t, float), mode.counts, z[0, : self._blueprint.equations.size])

    def _controller(self, switches: Switches, mode: Mode) -> Controller:
        first_switch = None
        if self._blueprint.has_switches or self._blueprint.boundaries.count:
            first_switch = switches.next_time(mode)
        return Controller(
            first_step=FIRST_STEP * self._blueprint.problem.time.length,
            longest_step=self._longest_step(),
            first_switch=first_switch,
            order=order(self._method),
        )

    def _longest_step(self) -> float:
        problem = self._blueprint.problem
        if problem.solver.max_step is not None:
            return problem.solver.max_step
        hidden_jumps = self._blueprint.switched.survey.hidden_jumps
        if any(jump.degree for jump in hidden_jumps):
            return problem.time.length / _LEAST_STEPS_IF_JUMPS_ARE_HIDDEN
        if self._blueprint.varies_in_time:
            return problem.time.length / _LEAST_STEPS_IF_TIME_IS_READ
        return math.inf


def without_checks_of_times(operation: JaxprEqn, inputs: list[jax.Array]) -> list[jax.Array | np.ndarray] | None:
    """A rewriting rule that drops diffrax's checks that the saved times are in order and within the span.

    They report by a callback into Python, which would tie the compiled program to this process. The evaluator has
    checked the times already.
    """
    if operation.primitive.name != "jit" or operation.params["name"] != "branched_error_if_impl":
        return None
    # A check hands back the arrays that it guards. Each is recognised among its inputs by its shape and type.
    by_type = {variable.aval: value for variable, value in zip(operation.invars, inputs, strict=True)}
    results: list[jax.Array | np.ndarray] = []
    for variable in operation.outvars:
        if variable.aval in by_type:
            results.append(by_type[variable.aval])
        else:
            results.append(np.zeros(variable.aval.shape, variable.aval.dtype))  # type: ignore[attr-defined]
    return results
