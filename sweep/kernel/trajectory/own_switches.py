"""The switches that a model writes itself, as in `jnp.where(t < p.day, a, b)`.

Both sides of such a comparison are straight lines in the time. So it can be written as offset + slope · t > 0, and it
flips once, at t = -offset / slope. Each is replaced by a flag that the solver flips exactly at that time. The solver
therefore cannot step over it, and derivatives with respect to that time are not lost.

This works on the traced program of the model. `sweep.model.dependence` gives each of its operations a role, and this
module runs the program again, treating the operations by their roles.
"""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from sweep.model.dependence import STATE, Degree, Dependence, Role, Survey, is_opaque, survey
from sweep.model.equations import Equations, Values
from sweep.model.influence import follow
from sweep.model.kinks import piece, sides
from sweep.model.rewriting import apply, evaluate, rewritten, without_branches

from ..guards import guard_roots
from .arrays import Time
from .comparisons import Comparisons
from .sources import any_arguments, as_mask

# No name of a user's has a space.
SIGNS = "signs of the boundaries"  # a further parameter
MARGINS = "margins of the boundaries"  # a further subject
CONDITIONS = "conditions of the events"  # a further subject

# A switch that must not show at its own time τ comes later by this share of τ, which is a few floats, and by a time
# that is tiny in any unit, since τ may be 0.
_LATE_SHARE = 2.0**-50
_LATE_TIME = 1e-30


class _Comparison(NamedTuple):
    """A comparison that is a switch, as it is met while the program runs. If it is of arrays, it is several."""

    operation: JaxprEqn
    inputs: list[jax.Array]
    as_written: jax.Array  # its result if it is left alone
    positions: slice  # of its elements among all the switches


_AtSwitch = Callable[[_Comparison], jax.Array]
_Visitor = Callable[[Role, JaxprEqn, list[jax.Array]], None]


def just_after(time: Time) -> jax.Array:
    """A time that is later by next to nothing, with the same derivatives."""
    return time + lax.stop_gradient(_LATE_SHARE * jnp.abs(time) + _LATE_TIME)


def _as_written(comparison: _Comparison) -> jax.Array:
    return comparison.as_written


class Switched:
    """The model's rates and some subjects, as one function with its switches taken out.

    survey: what each operation and each result depends on.
    count: the number of switches.
    boundaries: how many `comparisons` has found. There are none unless it is made `with_boundaries`. If there are
        any, the parameters must have their `SIGNS`, and the subjects have their `MARGINS`.
    has_events: whether the subjects have the `CONDITIONS` of events, if it is made `with_boundaries` and `with_events`.
    without_events: the same but for those conditions. Its boundaries are the first of this one's.

    Powers and roots have the derivatives of `guards`, if it is `guarded`. The `gliding` parameters move between
    switches, so a comparison with one is a boundary, as one with a state is.
    """

    def __init__(
        self,
        equations: Equations,
        subjects: Sequence[str],
        with_boundaries: bool = False,
        guarded: bool = True,
        with_events: bool = True,
        gliding: Collection[str] = (),
    ) -> None:
        self._guarded = guarded
        self._gliding = gliding
        self._subjects = list(subjects)
        self._defaults = dict(equations.defaults)
        self._any_state = np.zeros(equations.size)  # for results that do not depend on the state

        self.has_events = with_boundaries and with_events and bool(equations.event_names)
        self.without_events = self
        if self.has_events:
            self.without_events = Switched(
                equations, subjects, with_boundaries, guarded, with_events=False, gliding=gliding
            )
            self._subjects.append(CONDITIONS)

        def rates_and_subjects(t: jax.Array, y: jax.Array, p: Values) -> list[jax.Array]:
            results = [equations.rates(t, y, p)]
            for subject in subjects:
                results.append(equations.observe(subject, t, y, p))
            if self.has_events:
                results.append(equations.event_conditions(t, y, p))
            return results

        # Opening each `lax.cond` shows the comparisons inside it.
        trace = jax.make_jaxpr(rewritten(rates_and_subjects, without_branches))
        self._program = trace(np.float64(0), self._any_state, equations.defaults)

        self.survey = self._surveyed()

        self.boundaries = 0
        if with_boundaries and Role.jump_with_state in self.survey.roles:
            self._take_out(Comparisons(self._program, self.survey.roles))
        self.count = sum(math.prod(shape) for shape in self.survey.comparisons if shape is not None)

    def __call__(
        self, t: Time, y: jax.Array, p: Values, passed: jax.Array | None
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """The rates, and the subjects by name.

        passed: a mask of the switches that the solver has flipped. Without it, the time is compared as it is written.
        """
        slopes = jnp.zeros(0)
        if self.count:
            _, slopes = self._lines(p)

        def by_flag(comparison: _Comparison) -> jax.Array:
            if passed is None:
                return comparison.as_written
            slope = slopes[comparison.positions]
            # A rising line is above zero after its switch, and a falling one before it. A level one never flips.
            holds = passed[comparison.positions] == (slope > 0)
            result = jnp.where(slope == 0, comparison.as_written.ravel(), holds)
            return result.reshape(comparison.as_written.shape)

        rates, *subjects = self._run(t, y, p, by_flag)
        return rates, dict(zip(self._subjects, subjects, strict=True))

    def times(self, p: Values) -> jax.Array:
        """(switch,): when each flips; infinite if never. With events, t > 5 flips just after t >= 5 does."""
        offsets, slopes = self._lines(p)
        is_level = slopes == 0
        divisors = jnp.where(is_level, 1.0, slopes)
        times = jnp.where(is_level, jnp.inf, -offsets / divisors)
        if not self.has_events:
            return times
        is_late = (self._are_strict == (slopes > 0)) & jnp.isfinite(times)
        return jnp.where(is_late, just_after(times), times)

    def depends_on(self, subject: str) -> Dependence:
        """What the subject depends on, once the switches and the boundaries are taken out."""
        return self.survey.results[1 + self._subjects.index(subject)]

    def pieces(self, roles: Collection[Role], t: Time, y: jax.Array | np.ndarray, p: Values) -> jax.Array:
        """A vector that changes whenever an operation with one of these roles passes from one piece to the next."""
        labels = [jnp.zeros(0)]

        def collect(role: Role, operation: JaxprEqn, inputs: list[jax.Array]) -> None:
            if role in roles:
                label = piece(operation, inputs).ravel().astype(float)
                labels.append(jnp.where(jnp.isnan(label), 0.0, label))  # a NaN would differ even from itself

        self._run(t, y, p, _as_written, collect)
        return jnp.concatenate(labels)

    def sides(self, t: Time, y: jax.Array, p: Values) -> list[jax.Array]:
        """For each kink, such as `jnp.minimum` makes, on which side of it these arguments lie."""
        plain = self.without_events  # a condition bends no rate
        if self.has_events and plain.boundaries:
            p = p | {SIGNS: p[SIGNS][: plain.boundaries]}
        return sides(plain._program, plain._arguments(t, y, p))

    def states_in_margins(self) -> np.ndarray:
        """A mask of the states that the margins may be made of."""
        size = len(self._any_state)
        if not self.boundaries:
            return np.zeros(size, bool)
        *_, margins = follow(self._program, any_arguments(size, self._defaults))
        return as_mask(margins.sources, size)

    @functools.cached_property
    def _are_strict(self) -> np.ndarray:
        """A mask of the switches that are written with < or >, and so do not hold at their own times."""
        are_strict: list[bool] = []

        def collect(comparison: _Comparison) -> jax.Array:
            are_strict.extend([comparison.operation.primitive.name in ("gt", "lt")] * comparison.as_written.size)
            return comparison.as_written

        jax.eval_shape(lambda t, y, p: self._run(t, y, p, collect), 0.0, self._any_state, self._defaults)
        return np.array(are_strict)

    def _surveyed(self) -> Survey:
        of_time = Dependence(Degree.affine)
        of_state = Dependence(names=frozenset([STATE]))
        of_parameters = {name: Dependence(names=frozenset([name])) for name in self._defaults}
        for name in of_parameters.keys() & self._gliding:
            of_parameters[name] = Dependence(names=frozenset([name, STATE]))
        if SIGNS in of_parameters:
            of_parameters[SIGNS] = Dependence(names=frozenset([SIGNS]), is_switched=True)
        return survey(self._program, (of_time, of_state, of_parameters))

    def _take_out(self, comparisons: Comparisons) -> None:
        """Replaces the program by one that takes the signs and gives the margins."""
        if not comparisons.count:
            return
        names = list(self._defaults)

        def with_signs(t: jax.Array, y: jax.Array, p: Values) -> list[jax.Array]:
            return comparisons.run((t, y, {name: p[name] for name in names}), p[SIGNS])

        self.boundaries = comparisons.count
        self._subjects.append(MARGINS)
        self._defaults[SIGNS] = np.zeros(comparisons.count)
        self._program = jax.make_jaxpr(with_signs)(np.float64(0), self._any_state, self._defaults)
        self.survey = self._surveyed()

    def _lines(self, p: Values) -> tuple[jax.Array, jax.Array]:
        """The offset and the slope of each switch: its margin at t = 0, and the derivative of that in time."""

        def margins(t: jax.Array) -> jax.Array:
            found = [jnp.zeros(0)]

            def collect(comparison: _Comparison) -> jax.Array:
                found.append(_margin(comparison))
                return comparison.as_written

            any_signs = {SIGNS: np.zeros(self.boundaries)}  # no switch in time depends on them
            self._run(t, self._any_state, p | any_signs, collect)
            return jnp.concatenate(found)

        return jax.jvp(margins, (jnp.zeros(()),), (jnp.ones(()),))

    def _arguments(
        self, t: Time, y: jax.Array | np.ndarray, p: Values
    ) -> tuple[jax.Array, jax.Array | np.ndarray, Values]:
        """As the program was traced with. A cell's values also hold starting values, which it does not take."""
        parameters = {name: p[name] for name in self._defaults}
        return jnp.asarray(t, float), y, parameters

    def _run(
        self, t: Time, y: jax.Array | np.ndarray, p: Values, at_switch: _AtSwitch, visit: _Visitor | None = None
    ) -> list[jax.Array]:
        """The program's results, with `at_switch` giving that of each switch. `visit` is shown every operation."""
        roles = iter(self.survey.roles)  # in the order in which the operations come
        switches_met = 0

        def rule(operation: JaxprEqn, inputs: list[jax.Array]) -> list[jax.Array] | None:
            nonlocal switches_met
            if operation.primitive.name == "jit" and not is_opaque(operation):
                return None  # a call has no role, and is stepped into
            role = next(roles)
            if visit is not None:
                visit(role, operation, inputs)

            if role is Role.switch:
                as_written = apply(operation, inputs)[0]
                positions = slice(switches_met, switches_met + as_written.size)
                switches_met = positions.stop
                return [at_switch(_Comparison(operation, inputs, as_written, positions))]
            if is_opaque(operation):
                return apply(operation, inputs)
            return guard_roots(operation, inputs) if self._guarded else None

        return evaluate(self._program, self._arguments(t, y, p), rule)


def _margin(comparison: _Comparison) -> jax.Array:
    """(element,): the difference between the two sides, which is positive where the comparison holds."""
    name = comparison.operation.primitive.name
    if name in ("gt", "ge"):
        greater, lesser = comparison.inputs
    elif name in ("lt", "le"):
        lesser, greater = comparison.inputs
    else:
        raise ValueError(f'the operation "{name}" is no comparison, and so cannot be a switch')
    return jnp.ravel(jnp.subtract(greater, lesser))
