"""The solver that diffrax calls for each step. It wraps a Runge-Kutta method, and does all else that a step needs.

In their order:

1. The method tries the step, and `error_norm` judges it.
2. A step that has gone past a boundary is rejected (`locating`). Other jumps with the state are noted (`state_jumps`).
3. In the second try, the tiers of rare states are brought up to date (`troughs`).
4. The watchers see the step (`watching`).
5. In the first try, states that sink too low are held (`troughs`).
6. If the step ends on a switch, that fires (`switches`). If it ends on a boundary, that is passed (`passages`).
   Either may set `events` off.

Whatever must outlast a step lives in the `SolverState`, which diffrax rolls back when the controller rejects the step.
A part that the problem cannot need is left out while tracing, and one that is seldom needed is a branch, by `rarely`.
"""

# diffrax declares wider types than it passes to this solver, and than this solver passes back to it.
# mypy: disable-error-code="override, arg-type"

import functools
from collections.abc import Callable
from typing import ClassVar, NamedTuple, cast

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ..compiler_hints import once, rarely
from .arrays import Time, fixed_moment, unless_disputed
from .burn_in import without_burn_in
from .coincidences import can_coincide, own_moments
from .control import StepReport, is_kept, just_before
from .dense_output import Dense
from .depths import Depths
from .error_norm import ErrorNorm
from .explicit import Scaled, explicit_step
from .floors import Floors
from .implicit import BlockChord
from .locating import Finding, Locator
from .methods import METHODS, Method, is_implicit
from .passages import Passages
from .state_jumps import crosses_a_jump
from .step import Step
from .switches import Instant, Passed, Switches
from .system import Mode, System
from .troubles import Trouble
from .troughs import Troughs
from .watchers import WatcherState
from .watching import Watching

# The squared error of a step that is rejected for another reason. The next try is then several times shorter.
_REJECTED = 1e12
_ACROSS_A_JUMP = 1e-9  # of the time span: the longest step across a jump in a watched observable

# What diffrax integrates. The mode is part of it so that a saved series can read it; its rate of change is zero.
ZAndMode = tuple[jax.Array, Mode]
# An explicit method carries the slope that starts its next step. An implicit one carries diffrax's own state.
_MethodState = jax.Array | tuple[jax.Array, jax.Array]


class SolverState(NamedTuple):
    """What is carried from one step to the next, beside z and the mode."""

    method_state: _MethodState
    watcher_states: list[WatcherState]
    troubles: jax.Array  # bits of `Trouble`
    highest: jax.Array | None  # see `floors`
    next_switch: jax.Array


class _Outcome(NamedTuple):
    """What the next step starts from, if this one is kept."""

    z: jax.Array
    mode: Mode
    solver_state: SolverState


class _Sequel(NamedTuple):
    """What holds after the events at a step's end. The step may yet save that time, as it does the end of the run."""

    since: jax.Array
    states: jax.Array  # (row, state)
    mode: Mode


class _WithMode(diffrax.AbstractLocalInterpolation):
    """The dense output of z, together with the mode, which is constant within the step."""

    t0: Time  # type: ignore[misc]
    t1: Time  # type: ignore[misc]
    of_z: diffrax.AbstractLocalInterpolation
    mode: Mode
    sequel: _Sequel | None

    def evaluate(self, t0: Time, t1: None = None, left: bool = True) -> ZAndMode:
        z = self.of_z.evaluate(t0)
        if self.sequel is None:
            return z, self.mode
        since, states, later_mode = self.sequel
        later_z = jnp.concatenate([states, z[:, states.shape[1] :]], axis=1)
        return jax.tree.map(functools.partial(jnp.where, t0 >= since), (later_z, later_mode), (z, self.mode))


class Stepper(diffrax.AbstractAdaptiveSolver):
    """The solver for one cell. It takes its rates from `system`, and not from the `terms` that diffrax passes."""

    system: System
    switches: Switches
    locator: Locator
    passages: Passages
    floors: Floors
    norm: ErrorNorm
    watching: Watching
    troughs: Troughs
    method: str
    term_structure: ClassVar[type] = diffrax.AbstractTerm

    @property
    def interpolation_cls(self) -> Callable[..., _WithMode]:
        """What diffrax calls with the third result of `step`, to save series between the step's ends."""

        def interpolation(t0: Time, t1: Time, dense: Dense, mode: Mode, sequel: _Sequel | None = None) -> _WithMode:
            return _WithMode(t0, t1, dense.for_saving(self.method, t0, t1), mode, sequel)

        return interpolation

    def func(self, terms: diffrax.AbstractTerm, t0: Time, y0: ZAndMode, args: Instant) -> ZAndMode:
        return terms.vf(t0, y0, args)

    def init(self, terms: object, t0: Time, t1: Time, y0: ZAndMode, args: Instant) -> SolverState:
        """The state at the start. `args` is that instant, after any switches that were due."""
        start = args
        no_troubles = jnp.zeros((), int)
        return self._started(start, self.watching.first_states(start), no_troubles, self.floors.first_highest(start.z))

    def step(
        self,
        terms: object,
        t0: jax.Array,
        t1: jax.Array,
        y0: ZAndMode,
        args: Instant,
        solver_state: SolverState,
        made_jump: object,
    ) -> tuple[ZAndMode, StepReport, dict[str, Dense | Mode | _Sequel], SolverState, diffrax.RESULTS]:
        """The step's end, the report for the controller, the dense output and the new state, as diffrax expects."""
        z0, mode = y0
        dense, error, method_state = self._try_step(t0, t1, z0, mode, solver_state)
        step = Step(t0, t1, dense, mode)

        ends = self.watching.ends(step)
        approaches = self.watching.approaches(solver_state.watcher_states, ends)
        next_stop = solver_state.next_switch
        trespasses = None
        if mode.sides is not None:
            trespasses = self.locator.ends(step)
            next_stop = jnp.minimum(next_stop, self.locator.expected_arrival(step, trespasses))
        unscaled = self.norm.of_step(step, error.array, solver_state.highest, next_stop, approaches)
        squared_error = once(error.factor**2 * unscaled)
        solver_state = solver_state._replace(
            method_state=method_state,
            troubles=solver_state.troubles | Trouble.negative.where(self.floors.is_negative(step.z1)),
            highest=self.floors.raised(solver_state.highest, step.z1),
        )

        is_smooth = jnp.asarray(True)
        if self._minds_state_jumps():
            jumps = crosses_a_jump(self.system, step, self.watching.observables)
            solver_state = solver_state._replace(troubles=solver_state.troubles | Trouble.jumped.where(jumps))
            if self.watching.observables:
                is_smooth = ~jumps
                squared_error, solver_state = self._watch_across_jump(step, jumps, squared_error, solver_state)

        outcome = _Outcome(step.z1, mode, solver_state)
        if mode.depths is not None:
            must_be_shorter, outcome = self._with_tiers(step, mode.depths, solver_state)
            squared_error = jnp.where(must_be_shorter, _REJECTED, squared_error)

        has_turned = None
        if self.system.blueprint.has_hidden_events:
            has_turned, squared_error, outcome = self._minding_hidden_events(step, squared_error, outcome)

        keep = is_kept(squared_error)
        finding = None
        if trespasses is not None:
            finding = self.locator.examine(step, trespasses, squared_error)
            keep &= finding.aim == jnp.inf
        watcher_states = self.watching.see_step(outcome.solver_state.watcher_states, step, ends, keep & is_smooth)
        outcome = outcome._replace(solver_state=outcome.solver_state._replace(watcher_states=watcher_states))

        # This branch comes late, so that it does not split the step's arithmetic in two.
        if mode.depths is None and self.troughs.are_possible:
            outcome = self._with_low_states_held(step, outcome)
        aim = arrival = None
        if finding is not None:
            aim = finding.aim
            arrival, outcome = self._with_boundary_passed(step, keep, finding, outcome)
        if self.system.blueprint.has_switches:
            is_due = keep & (step.t1 >= just_before(solver_state.next_switch))
            outcome = self._with_switches_fired(
                step, is_due, outcome, None if has_turned is None else keep & has_turned
            )

        report = StepReport(squared_error, outcome.solver_state.next_switch, aim, arrival)
        for_interpolation: dict[str, Dense | Mode | _Sequel] = {"dense": dense, "mode": mode}
        if self.system.blueprint.has_events:
            since = solver_state.next_switch if arrival is None else jnp.minimum(solver_state.next_switch, arrival)
            states = outcome.z[:, : self.system.blueprint.equations.size]
            for_interpolation["sequel"] = _Sequel(since, states, outcome.mode)
        result = cast(diffrax.RESULTS, diffrax.RESULTS.successful)  # a failure shows in the error
        return (outcome.z, outcome.mode), report, for_interpolation, outcome.solver_state, result

    def _try_step(
        self, t0: jax.Array, t1: jax.Array, z0: jax.Array, mode: Mode, solver_state: SolverState
    ) -> tuple[Dense, Scaled, _MethodState]:
        """The Runge-Kutta step, its error estimate, and what the method carries to the next."""
        if is_implicit(self.method):
            solver = self._implicit_solver(t0, t1, z0, solver_state.highest)
            term = diffrax.ODETerm(self.system.rates)
            # If a stage does not converge, diffrax makes the error infinite, so its result code adds nothing.
            z1, error, dense_info, method_state, _ = solver.step(
                term, t0, t1, z0, mode, solver_state.method_state, made_jump=False
            )
            return Dense(z0, z1, dense_info["k"], 1.0), Scaled(1.0, error), jax.tree.map(jnp.asarray, method_state)

        def rates(t: Time, z: jax.Array) -> jax.Array:
            return self.system.rates(t, z, mode)

        first_slope = solver_state.method_state
        assert isinstance(first_slope, jax.Array)
        dense, scaled_error = explicit_step(self.method, rates, t0, t1, z0, first_slope)
        return dense, scaled_error, dense.slopes[-1]

    def _implicit_solver(self, t0: jax.Array, t1: jax.Array, z0: jax.Array, highest: jax.Array | None) -> Method:
        """diffrax's solver, with a root finder that judges convergence by the error norm of this step."""

        def scales(z0: jax.Array, floors: jax.Array, highest: jax.Array | None, change: jax.Array) -> jax.Array:
            return self.norm.scales(z0, z0 + change, floors, highest)

        floors = self.floors.during_step(highest, t0, t1)
        chord = BlockChord(
            rtol=self.norm.rtol,
            atol=0.0,
            norm=self.norm.squared,
            length=t1 - t0,
            scales=eqx.Partial(scales, z0, floors, highest),  # unlike a closure, it shows its arrays to JAX
            blueprint=self.system.blueprint,
        )
        return METHODS[self.method](root_finder=chord, scan_kind="lax")  # type: ignore[call-arg]

    def _first_method_state(self, t: jax.Array, z: jax.Array, mode: Mode, highest: jax.Array | None) -> _MethodState:
        """What the method starts from, also after z or the equations have changed between two steps."""
        if not is_implicit(self.method):
            return self.system.rates(t, z, mode)
        solver = self._implicit_solver(t, t, z, highest)
        method_state = solver.init(diffrax.ODETerm(self.system.rates), t, t, z, mode)
        return jax.tree.map(jnp.asarray, method_state)

    def _started(
        self,
        instant: Instant,
        watcher_states: list[WatcherState],
        troubles: jax.Array,
        highest: jax.Array | None,
        moments: list[jax.Array] | None = None,
    ) -> SolverState:
        """The state from which to go on after an instant that no step led to: the start, or just after a switch."""
        return SolverState(
            method_state=self._first_method_state(instant.t, instant.z, instant.mode, highest),
            watcher_states=self.watching.see_instant(watcher_states, instant, moments),
            troubles=troubles | Trouble.negative.where(self.floors.is_negative(instant.z)),
            highest=self.floors.raised(highest, instant.z),
            next_switch=self.switches.next_time(instant.mode),
        )

    def _minds_state_jumps(self) -> bool:
        """Whether the model can jump with its state, and derivatives or watched observables would suffer from that."""
        blueprint = self.system.blueprint
        return blueprint.jumps_with_state and bool(blueprint.directions or self.watching.observables)

    def _watch_across_jump(
        self, step: Step, jumps: jax.Array, squared_error: jax.Array, solver_state: SolverState
    ) -> tuple[jax.Array, SolverState]:
        """The squared error and the state, for a step in which a watched observable may jump.

        No polynomial fits such a step. So it is rejected until it is very short, and the watchers see its ends alone.
        """
        is_too_long = step.length > _ACROSS_A_JUMP * self.system.blueprint.problem.time.length
        squared_error = jnp.where(jumps & is_too_long, _REJECTED, squared_error)

        def see_ends() -> list[WatcherState]:
            return self.watching.see_ends_alone(solver_state.watcher_states, step)

        watcher_states = rarely(jumps, see_ends, solver_state.watcher_states)
        return squared_error, solver_state._replace(watcher_states=watcher_states)

    def _minding_hidden_events(
        self, step: Step, squared_error: jax.Array, outcome: _Outcome
    ) -> tuple[jax.Array, jax.Array, _Outcome]:
        """Whether a condition has turned at no switch and no boundary, and the squared error and outcome then.

        Such a step is rejected until it is very short. How its moment moves is not known, so derivatives are lost.
        """
        assert self.passages.events is not None
        has_turned = self.passages.events.have_turned(Instant(step.z1, step.mode, fixed_moment(step.t1, len(step.z1))))
        is_too_long = step.length > _ACROSS_A_JUMP * self.system.blueprint.problem.time.length
        troubles = outcome.solver_state.troubles | Trouble.jumped.where(has_turned)
        outcome = outcome._replace(solver_state=outcome.solver_state._replace(troubles=troubles))
        return has_turned, jnp.where(has_turned & is_too_long, _REJECTED, squared_error), outcome

    def _with_tiers(self, step: Step, depths: Depths, solver_state: SolverState) -> tuple[jax.Array, _Outcome]:
        """In the second try: whether the step must be shorter, and its outcome with the tiers brought up to date."""
        solver_state = solver_state._replace(troubles=self.troughs.after_recoveries(step, solver_state.troubles))

        def update_tiers() -> tuple[jax.Array, _Outcome]:
            tiered = self.troughs.tiered(step, depths, solver_state.highest, solver_state.troubles)
            mode = step.mode._replace(depths=tiered.depths)
            method_state = self._first_method_state(step.t1, tiered.z, mode, solver_state.highest)
            restarted = solver_state._replace(method_state=method_state, troubles=tiered.troubles)
            return tiered.must_be_shorter, _Outcome(tiered.z, mode, restarted)

        unchanged = (jnp.asarray(False), _Outcome(step.z1, step.mode, solver_state))
        return rarely(self.troughs.may_need_tiers(step, depths), update_tiers, unchanged)

    def _with_low_states_held(self, step: Step, outcome: _Outcome) -> _Outcome:
        solver_state = outcome.solver_state

        def hold() -> tuple[jax.Array, jax.Array]:
            return self.troughs.held(step, solver_state.troubles)

        z, troubles = rarely(self.troughs.may_need_holding(step), hold, (step.z1, solver_state.troubles))
        return _Outcome(z, outcome.mode, solver_state._replace(troubles=troubles))

    def _with_switches_fired(
        self, step: Step, is_due: jax.Array, outcome: _Outcome, has_turned: jax.Array | None
    ) -> _Outcome:
        """The outcome on the far side of the switches, if the step ends on any, or if a hidden condition has turned."""
        solver_state = outcome.solver_state
        # A cell in which none is due may run the branch beside one in which it is. It needs a finite time too.
        t = jnp.where(is_due, solver_state.next_switch, step.t1)

        def fire() -> _Outcome:
            before = Instant(outcome.z, outcome.mode, self.switches.moment_of_next(t, outcome.mode))
            passed = self.passages.fire(before)
            moments = None
            if can_coincide(self.system, self.watching):
                moments = own_moments(self.system, self.switches, self.watching, before, passed.after)
            return self._across(before, passed, solver_state, moments)

        return rarely(is_due if has_turned is None else is_due | has_turned, fire, outcome)

    def _with_boundary_passed(
        self, step: Step, keep: jax.Array, finding: Finding, outcome: _Outcome
    ) -> tuple[jax.Array, _Outcome]:
        """The time at which the step has reached a boundary, or else infinity, and the outcome on its far side."""
        if self.system.slides:
            is_unsound = self.passages.slides_unsoundly(step)
            troubles = outcome.solver_state.troubles | Trouble.contradicted.where(is_unsound)
            z = jnp.where(is_unsound, jnp.nan, outcome.z)  # which ends the solve
            outcome = _Outcome(z, outcome.mode, outcome.solver_state._replace(troubles=troubles))

        solver_state = outcome.solver_state
        # A switch of the timeline goes first, and the boundary is then passed by the next step.
        stop = jnp.minimum(solver_state.next_switch, self.system.blueprint.problem.time.end)
        is_due = keep & finding.have_arrived.any() & (step.t1 + 4 * finding.instant < stop)

        def passed() -> tuple[jax.Array, _Outcome]:
            before, chosen, speed = self.passages.arrival(step, outcome.z, outcome.mode, finding)
            return before.t, self._across(before, self.passages.cross(before, chosen, speed), solver_state)

        return rarely(is_due, passed, (jnp.asarray(jnp.inf), outcome))

    def _across(
        self, before: Instant, passed: Passed, solver_state: SolverState, moments: list[jax.Array] | None = None
    ) -> _Outcome:
        """The outcome after a switch or a boundary. The watchers see both sides, at any `moments` of their own."""
        after = passed.after
        if self.system.blueprint.has_events:  # as in `cascade`, for a switch that coincides with an event
            moment = unless_disputed(after.moment, before.moment[:, None])
            before, after = before._replace(moment=moment), after._replace(moment=moment)
        watcher_states = self.watching.see_instant(solver_state.watcher_states, before, moments)
        watcher_states = without_burn_in(watcher_states, self.watching, self.system.blueprint.timeline, before, after)
        troubles = solver_state.troubles | passed.troubles
        started = self._started(after, watcher_states, troubles, solver_state.highest, moments)
        return _Outcome(after.z, after.mode, started)
