"""The audit's seasonal R0, and the critical values that follow from it.

F and V are tabulated along the `periodic_orbit`. The monodromy of w' = (F / λ - V) w is then a product of matrix
exponentials, by Magnus's method of order four (Blanes, Casas, Oteo and Ros 2009, Phys. Rep. 470, 151-238):

    exp(h (A₀ + 4 Aₘ + A₁) / 6 - h² (A₀ A₁ - A₁ A₀) / 12)

for a step h with A at its start, middle and end. Brent's method finds the λ at which the largest of NumPy's eigenvalues
is 1. The doubt comes from steps that are twice as long.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output
from sweep.model.equations import Values
from sweep.model.targets import Target

from .cells import Cells, Setting
from .critical import Critical
from .deadline import Deadline
from .estimate import Estimate, Estimates, unknown
from .inquiry import Inquiry
from .jumps import TooManyJumps
from .periodic_orbit import OrbitFinder, Orbits, Stretch, TooStiff, one_period
from .schedule import in_force
from .slopes import Slopes

_ENTRIES_A_CALL = 2**12
_FEWEST_STEPS = 256  # in a period
_MOST_STEPS = 4096
_STEPS_A_STAY = 2  # in the shortest mean stay in a state
_MOST_ENTRIES = 2**22  # of F at all nodes of all cells
_A_TRACE = 1e-150  # of cases: it chooses the side of a kink, and acts linearly
_NOISE = 1e-12  # of the largest rate
_SAME_RATES = 1e-6  # of the largest rate, a period later
_ERROR_OF_COARSE = 4  # the longer steps are taken to be this many times as wrong. In the limit it is 16
_ROUND_OFF = 1e-10
_MAGNIFICATION = 4  # R0's relative error is taken as this many times that of the orbit
_RUNS_ERROR = 3e-7  # of R0, which a critical value magnifies

# The bracket around log λ starts this wide, and grows by this factor. It ends some e³⁰ from the guess.
_FIRST_WIDTH = 2e-3
_WIDENING = 5.0
_WIDENINGS = 7


class _Table(NamedTuple):
    """One cell on one stretch. F and V are (node, infected, infected), at four nodes for each of the longer steps.

    pulse: (infected, infected), what the pulses at its beginning do to the cases.
    """

    pulse: np.ndarray
    length: float
    new: np.ndarray
    transitions: np.ndarray


class SeasonalNumber:
    """Estimates R0. Making one compiles what it needs."""

    def __init__(self, slopes: Slopes) -> None:
        self.slopes = slopes
        self._setting = Setting(one_period(slopes.setting.problem))
        self._span = self._setting.problem.time
        self._finder = OrbitFinder(self._setting, slopes)
        lanes = max(_ENTRIES_A_CALL // slopes.infected.size**2, 1)
        self._program = self._setting.program(f"first cases in {lanes} lanes", self._first_cases, lanes)

    def _first_cases(self, t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        """F and V, and then the cases that arise where there are none."""
        equations = self._setting.equations
        infected = self.slopes.infected

        def flows(cases: jax.Array) -> jax.Array:
            state = y.at[infected].set(cases)
            new = equations.new_infections(t, state, p)[infected]
            return jnp.stack([new, new - equations.rates(t, state, p)[infected]])

        slopes = jax.jacfwd(flows)(jnp.full(infected.size, _A_TRACE))
        return jnp.append(slopes, abs(equations.rates(t, y, p)[infected]).sum())

    def __call__(self, cells: Cells, guesses: np.ndarray, deadline: Deadline) -> Estimate:
        """(cell,). The guesses only say where the search begins."""
        result = unknown((len(cells),))
        try:
            orbits = self._finder.orbits(cells, deadline)
        except (TooStiff, TooManyJumps):
            return result

        fastest, is_fit = self._surveyed(orbits)
        most_steps = min(_MOST_STEPS, _MOST_ENTRIES // (2 * len(cells) * self.slopes.infected.size**2))
        steps = np.maximum(_STEPS_A_STAY * fastest * self._span.length, _FEWEST_STEPS)
        is_fit &= np.isfinite(orbits.relative_doubt) & (steps <= most_steps) & self._repeats(orbits.cells)
        if not is_fit.any():
            return result

        tables = [self._tables(orbits, stretch, steps[is_fit].max()) for stretch in orbits.stretches]
        for cell in np.flatnonzero(is_fit):
            deadline.check()
            value, doubt = _number([of_stretch[cell] for of_stretch in tables], guesses[cell])
            result.value[cell] = value
            result.doubt[cell] = doubt + _MAGNIFICATION * orbits.relative_doubt[cell] * value
        return result.only(np.isfinite(result.value))

    def _along(self, orbits: Orbits, stretch: Stretch, nodes: int, later: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """F and V as (2, cell, node, infected, infected), and the arising cases as (cell, node)."""
        cells = orbits.cells
        s = np.linspace(0, 1, nodes)
        t = stretch.times(s, self._span.length).T.ravel()
        y = np.repeat(stretch.before, nodes, axis=0)
        if stretch.states is not None:
            y = stretch.states(s).reshape(len(cells), -1, nodes).swapaxes(1, 2).reshape(len(t), -1)

        found = self._program(t + later, y, in_force(cells.repeated(nodes), t))
        size = self.slopes.infected.size
        matrices = found[:, :-1].reshape(len(cells), nodes, 2, size, size)
        return np.moveaxis(matrices, 2, 0), found[:, -1].reshape(len(cells), nodes)

    def _surveyed(self, orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the fastest rate of leaving a state, and whether its rates are fit for an R0, and repeat."""
        fastest = np.zeros(len(orbits.cells))
        is_fit = np.ones(len(orbits.cells), bool)
        for stretch in orbits.stretches:
            nodes = 2 + math.ceil(_FEWEST_STEPS * stretch.length.max() / self._span.length)
            matrices, arising = self._along(orbits, stretch, nodes)
            later, _ = self._along(orbits, stretch, nodes, later=self._span.length)
            new, transitions = matrices

            largest = abs(matrices).max(axis=(0, 2, 3, 4))
            repeats = abs(later - matrices).max(axis=(0, 2, 3, 4)) <= _SAME_RATES * largest
            is_positive = new.min(axis=(1, 2, 3)) >= -_NOISE * largest
            is_empty = stretch.length <= _ROUND_OFF * self._span.length
            is_fit &= (repeats | is_empty) & is_positive & ~arising.any(axis=1)
            fastest = np.maximum(fastest, abs(transitions).max(axis=(1, 2, 3)))
        return fastest, is_fit

    def _repeats(self, cells: Cells) -> np.ndarray:
        """A mask of the cells whose interventions repeat as the schedule of the first period has them."""
        span = self._span
        interventions = self._setting.problem.interventions
        repeats = np.ones(len(cells), bool)
        for change in interventions.changes:
            begins = cells.read(change.start)
            repeats &= (begins <= span.start) | (begins >= span.end) | (cells.read(change.until) <= span.end)
        for pulse in interventions.pulses:
            assert pulse.every is not None
            every = cells.read(pulse.every)
            divides = abs(np.round(span.length / every) * every - span.length) <= _ROUND_OFF * span.length
            has_begun = cells.read(pulse.at) < span.start + every
            repeats &= (divides & has_begun) | (cells.read(pulse.until) <= span.end)
        return repeats

    def _tables(self, orbits: Orbits, stretch: Stretch, steps: float) -> list[_Table]:
        """One for each cell, with at least so many steps in a period."""
        longer_steps = max(math.ceil(steps * stretch.length.max() / (2 * self._span.length)), 1)
        (new, transitions), _ = self._along(orbits, stretch, 4 * longer_steps + 1)

        infected = self.slopes.infected
        columns = []
        for state in infected:
            y = stretch.before.copy()
            y[:, state] = _A_TRACE
            orbits.schedule.fire(stretch.segment, y)
            columns.append(y[:, infected] / _A_TRACE)
        pulses = np.stack(columns, axis=2)
        return list(map(_Table, pulses, stretch.length, new, transitions))


def _number(tables: list[_Table], guess: float) -> tuple[float, float]:
    """One cell's R0 and its doubt. R0 is NaN if it was not found."""
    new = sum(abs(table.new).sum(axis=0) * table.length for table in tables)
    others = sum(abs(table.transitions).sum(axis=0) * table.length + table.pulse for table in tables)
    count, labels = connected_components(np.asarray(new + others), connection="strong")
    blocks = [np.flatnonzero(labels == label) for label in range(count)]
    blocks = [block for block in blocks if np.asarray(new)[np.ix_(block, block)].any()]
    if not blocks:
        return 0.0, _ROUND_OFF

    @functools.cache
    def growth(x: float, stride: int = 1) -> float:
        return max(_growth(tables, block, math.exp(-x), stride) for block in blocks)

    low = high = math.log(guess) if guess > 0 else 0.0
    direction = 1 if growth(low) > 0 else -1
    for width in _FIRST_WIDTH * _WIDENING ** np.arange(_WIDENINGS):
        low, high = high, high + direction * width
        if not np.isfinite(growth(low) + growth(high)):
            break
        if growth(low) * growth(high) <= 0:
            root = brentq(growth, low, high, xtol=_ROUND_OFF / 100)
            slope = (growth(root + _FIRST_WIDTH) - growth(root)) / _FIRST_WIDTH
            error = abs(growth(root, stride=2) / slope) / _ERROR_OF_COARSE
            return math.exp(root), math.exp(root) * (np.nan_to_num(error, nan=np.inf) + _ROUND_OFF)
    return np.nan, np.inf


def _growth(tables: list[_Table], block: np.ndarray, factor: float, stride: int) -> float:
    """The logarithm of the monodromy's spectral radius in one block of states, with F times `factor`."""
    within = (..., block[:, None], block)
    steps = []
    for table in tables:
        rates = (factor * table.new[within] - table.transitions[within])[::stride]
        first, middle, last = rates[:-1:2], rates[1::2], rates[2::2]
        h = table.length / len(middle)
        exponents = h / 6 * (first + 4 * middle + last) - h**2 / 12 * (first @ last - last @ first)
        steps += [table.pulse[within][None], expm(exponents)]

    # Neighbours are multiplied in pairs until one is left. Each product is scaled, so that none overflows.
    factors = np.concatenate(steps)
    logarithm = 0.0
    while len(factors) > 1:
        sizes = abs(factors).max(axis=(1, 2), keepdims=True)
        logarithm += np.log(sizes).sum()
        factors = factors / sizes
        paired = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
    if not np.isfinite(factors).all():
        return np.nan
    return logarithm + np.log(abs(np.linalg.eigvals(factors[0])).max())


class SeasonalCritical(Critical):
    """The value of a parameter at which the seasonal R0 is 1, or what is `wanted`."""

    def __init__(
        self,
        number: SeasonalNumber,
        target: Target,
        deadline: Deadline,
        wanted: Callable[[Cells], np.ndarray] | None = None,
    ) -> None:
        super().__init__(number.slopes, target, deadline, wanted)
        self._seasonal_number = number

    def _number(self, cells: Cells, expected: np.ndarray) -> Estimate:
        found = self._seasonal_number(cells, expected, self._deadline)
        return Estimate(found.value, found.doubt + _RUNS_ERROR * found.value)

    def search(self, cells: Cells) -> Estimate:
        """A search of the whole range would take too long. So only a value that the run has found is checked."""
        return unknown((len(cells),))

    def near(self, cells: Cells, guess: np.ndarray) -> Estimate:
        """The root next to the guess. If there is none and R0 is clearly not 1 at the guess, no root at all."""
        result = super().near(cells, guess)
        missed = np.flatnonzero(np.isfinite(guess) & np.isnan(result.value))
        if len(missed):
            excess = self._excess(cells.take(missed), guess[missed])
            result.doubt[missed[abs(excess.value) > excess.doubt]] = 0.0
        return result


ESTIMATORS = ByKind[Callable[[SeasonalNumber, Inquiry, Output], Estimate]]("threshold", module=__name__)


def estimates(number: SeasonalNumber, inquiry: Inquiry, outputs: list[Output]) -> Estimates:
    return {output.name: ESTIMATORS[output.kind](number, inquiry, output) for output in outputs}


@ESTIMATORS.register("R0")
def _basic_number(number: SeasonalNumber, inquiry: Inquiry, output: Output) -> Estimate:
    return number(inquiry.cells, inquiry.run[output.name], inquiry.deadline)


@ESTIMATORS.register("critical")
def _critical(number: SeasonalNumber, inquiry: Inquiry, output: Output) -> Estimate:
    assert isinstance(output.subject, Target)
    critical = SeasonalCritical(number, output.subject, inquiry.deadline)
    return critical.near(inquiry.cells, inquiry.run[output.name])
