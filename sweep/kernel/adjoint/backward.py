"""Solves the adjoint equations of one seed J, from its time back to the start, with one call of `diffeqsolve`.

With s for the time gone back, and g for the integrand if J is an integral,

    dλ/ds = (∂f/∂y)ᵀ λ + ∂g/∂y,      dμ/ds = (∂f/∂q)ᵀ λ + ∂g/∂q.

λ is the derivative of J to the state at that time, and μ its derivative to q over the time since. Across a pulse
y⁺ = P(y⁻, q), λ becomes (∂P/∂y)ᵀ λ, and μ gains (∂P/∂q)ᵀ λ (Cao, Li, Petzold and Serban 2003, SIAM J. Sci. Comput. 24,
1076). Both have error control of their own. A step stays within one step of the forward solve, where y is smooth.
"""

# diffrax declares wider types than it passes to this solver, and than this solver passes back to it.
# mypy: disable-error-code="override, arg-type"

import functools
import math
from typing import ClassVar, NamedTuple, cast

import diffrax
import jax
import jax.numpy as jnp

from ..compiler_hints import once, rarely
from ..trajectory.arrays import Time
from ..trajectory.control import Controller, StepReport, just_before
from ..trajectory.explicit import explicit_step
from ..trajectory.groups import divisor
from ..trajectory.methods import order
from ..trajectory.stopping import Stopping
from .dynamics import Dynamics
from .replay import METHOD, Replay, Stretch
from .seeds import Seed, Seeds

_SLACK = 4.0  # times the tolerance, as for tangents
_KINK_CARE = 1000.0  # as in `error_norm`. The adjoint's rates jump at a kink
_TIGHTEST_RTOL = 1e-11
_STEPS_A_ROW = 4  # the budget of steps, for each row of the tape
_LEAST_SCALE = 1e-290  # keeps a divisor above zero


class _Place(NamedTuple):
    """The forward step that the way back is in, and the counts that it has had so far."""

    number: jax.Array
    counts: jax.Array


class Adjoint:
    """The adjoint equations of one seed. Their state z is λ followed by μ."""

    def __init__(self, dynamics: Dynamics, replay: Replay, seeds: Seeds, seed: Seed, rtol: float) -> None:
        self._dynamics = dynamics
        self._replay = replay
        self._seeds = seeds
        self._seed = seed
        self._rtol = _SLACK * rtol
        self._states = dynamics.blueprint.equations.size
        self._rates = jax.jit(self._untraced_rates)

        population = abs(replay.first.y).sum()
        self._population = jnp.where(population > 0, population, 1.0)
        # As for tangents, a value of 0 does not show its unit, and gets the size that asks for more accuracy.
        sizes = abs(dynamics.moving)
        sizes = jnp.where(sizes > 0, sizes, jnp.maximum(self._population, 1.0))
        self._floors_of_moving = abs(seed.value) / sizes + _LEAST_SCALE

    def solve(self) -> tuple[jax.Array, jax.Array]:
        """The seed's derivatives, as (direction,), and whether they can be trusted."""
        blueprint = self._dynamics.blueprint
        beginning = self._seeds.beginning(self._seed, self._replay)
        first_stop = self._stop_of(beginning.number)
        controller = Controller(
            first_step=blueprint.problem.time.length,  # which the first stop cuts short
            longest_step=math.inf,
            first_switch=first_stop,
            order=order(METHOD),
        )
        whole_way = self._seed.t - self._replay.first.t
        solution = diffrax.diffeqsolve(
            terms=diffrax.ODETerm(lambda s, z, args: z),  # the solver takes its rates from this class
            solver=_Stepper(self),
            t0=0.0,
            t1=math.inf,
            dt0=None,
            y0=jnp.concatenate([beginning.to_state, beginning.to_moving]),
            args=_Place(beginning.number, beginning.counts),
            stepsize_controller=Stopping(controller, whole_way, jnp.asarray(_STEPS_A_ROW * blueprint.tape)),
            adjoint=diffrax.ForwardMode(),  # a plain loop
            max_steps=None,
            throw=False,
        )
        assert solution.ys is not None
        to_start, to_moving = jnp.split(solution.ys[0], [self._states])
        derivatives = self._dynamics.to_directions(self._replay.first.counts, to_start, to_moving)
        has_arrived = solution.result == diffrax.RESULTS.successful
        return derivatives, beginning.is_sound & has_arrived & jnp.isfinite(derivatives).all()

    def step(self, s0: jax.Array, s1: jax.Array, z0: jax.Array, place: _Place) -> tuple[jax.Array, StepReport, _Place]:
        """z at the end of a step, the report for the controller, and where the next step is if this one is kept."""
        stretch = self._replay.stretch(place.number)
        if self._dynamics.blueprint.problem.interventions.pulses:
            firing = place.counts != stretch.counts
            z0 = rarely(firing.any(), functools.partial(self._before_pulses, firing, stretch.last, z0), z0)

        def rates(s: Time, z: jax.Array) -> jax.Array:
            t = self._seed.t - s
            return jnp.asarray(self._rates(t, stretch.counts, stretch.state(t), z[: self._states]))

        dense, error = explicit_step(METHOD, rates, s0, s1, z0, rates(s0, z0))
        tolerance = jnp.where(self._crosses_a_kink(stretch, s0, s1), self._rtol_at_kinks(), self._rtol)
        squared_error = once((error.factor / tolerance) ** 2 * self._squared(error.array, z0, dense.z1, stretch))

        has_arrived = s1 >= just_before(self._seed.t - stretch.start)
        number = jnp.maximum(place.number - has_arrived, 0)
        return dense.z1, StepReport(squared_error, self._stop_of(number)), _Place(number, stretch.counts)

    def _stop_of(self, number: jax.Array) -> jax.Array:
        """The s at which the way back leaves that forward step."""
        return self._seed.t - self._replay.start_of(number)

    def _untraced_rates(self, t: jax.Array, counts: jax.Array, y: jax.Array, to_state: jax.Array) -> jax.Array:
        timeline = self._dynamics.blueprint.timeline

        def rates_and_integrand(y: jax.Array, q: jax.Array) -> tuple[jax.Array, jax.Array]:
            rates, subjects = self._dynamics.evaluate(t, counts, y, q)
            integrand = self._seeds.integrand(self._seed, subjects)
            if timeline.has_burn_in:
                integrand = jnp.where(timeline.is_observed(counts), integrand, 0.0)
            return rates, integrand

        _, pull_back = jax.vjp(rates_and_integrand, y, self._dynamics.moving)
        return jnp.concatenate(pull_back((to_state, jnp.ones(()))))

    def _before_pulses(self, firing: jax.Array, y: jax.Array, z: jax.Array) -> jax.Array:
        """z on the near side of a switch, where the state is y."""
        _, pull_back = jax.vjp(functools.partial(self._dynamics.pulsed, firing), y, self._dynamics.moving)
        to_state, to_moving = pull_back(z[: self._states])
        return jnp.concatenate([to_state, z[self._states :] + to_moving])

    def _squared(self, error: jax.Array, z0: jax.Array, z1: jax.Array, stretch: Stretch) -> jax.Array:
        """Σ (e/σ)², by the scales in docs/numerics.md.

        An index is q μ / J. So μ need not be accurate beside itself while it is small beside J / q, nor λ beside J
        over the population.
        """
        population = jnp.maximum(self._population, abs(stretch.last).sum())
        floor_of_states = abs(self._seed.value) / population + _LEAST_SCALE
        floors = jnp.concatenate([jnp.full(self._states, floor_of_states), self._floors_of_moving])
        terms = jnp.square(error / (0.5 * (abs(z0) + abs(z1)) + floors))
        return terms[: self._states].sum() * (1 / divisor(self._states)) + terms[self._states :].sum()

    def _crosses_a_kink(self, stretch: Stretch, s0: jax.Array, s1: jax.Array) -> jax.Array:
        def sides_at(s: jax.Array) -> list[jax.Array]:
            t = jnp.clip(self._seed.t - s, stretch.start, just_before(stretch.end))  # on this side of a switch
            return self._dynamics.kink_sides(t, stretch.counts, stretch.state(t))

        crosses = jnp.asarray(False)
        for later, earlier in zip(sides_at(s0), sides_at(s1), strict=True):
            crosses |= jnp.any(jnp.not_equal(later, earlier))
        return crosses

    def _rtol_at_kinks(self) -> jax.Array:
        return jnp.minimum(self._rtol, jnp.maximum(self._rtol / _KINK_CARE, _TIGHTEST_RTOL))


class _Stepper(diffrax.AbstractAdaptiveSolver):
    """`Adjoint.step`, in the form that diffrax calls."""

    equations: Adjoint
    term_structure: ClassVar[type] = diffrax.AbstractTerm
    interpolation_cls: ClassVar[type] = diffrax.LocalLinearInterpolation  # nothing is saved on the way

    def func(self, terms: diffrax.AbstractTerm, t0: Time, y0: jax.Array, args: _Place) -> jax.Array:
        return jnp.asarray(terms.vf(t0, y0, args))

    def init(self, terms: object, t0: Time, t1: Time, y0: jax.Array, args: _Place) -> _Place:
        return args

    def step(
        self,
        terms: object,
        t0: jax.Array,
        t1: jax.Array,
        y0: jax.Array,
        args: _Place,
        solver_state: _Place,
        made_jump: object,
    ) -> tuple[jax.Array, StepReport, dict[str, jax.Array], _Place, diffrax.RESULTS]:
        y1, report, place = self.equations.step(t0, t1, y0, solver_state)
        result = cast(diffrax.RESULTS, diffrax.RESULTS.successful)  # a failure shows in the error
        return y1, report, {"y0": y0, "y1": y1}, place, result
