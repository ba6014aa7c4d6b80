"""Saves steps by judging loosely the part of a step's error that soon fades.

A *latent* state, such as the E of an SEIR model, is an infected one that infects nobody and only passes people on.
In a model that has one, most of a step's error moves people between it and the states after it: too few in E, and as
many too many in I. That part fades within a few steps, as those people would have moved anyway. What lasts is the
error in the number who become infectious, which is that of E + I.

So for these states, the plain sum of squares in the error norm,

    whole = Σ_i (e_i / σ_i)²      over the latent states and their destinations,

is replaced by

    min(lasting, whole) + (exposure / 4.5)² · whole,
    lasting = Σ_d ((e_d + Σ_l share[d, l] · e_l) / σ_d)²      over the destinations d and the latent states l.

The *exposure* says how much of a fading error may reach an output before it has faded. It is 1 where an output is
being read, and falls to 1/40 far from any such place.

That a state infects nobody is proved from the traced program, for all values of the parameters. Where its people go is
read at the model's defaults. That is only a hint: where a cell's flows differ, less of the error cancels, which costs
steps and no accuracy.

The method is this project's own, and its constants are empirical. docs/numerics.md says what it gains. After changing
any of them, run `scripts/benchmark accuracy`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.experiment.kinds import Tracks
from sweep.experiment.problem import Output
from sweep.model.equations import Equations
from sweep.model.influence import AFFINE

from .arrays import sum_over
from .blueprint import Blueprint
from .groups import Groups
from .sources import as_mask, described_results
from .step import Step

_METHOD = "tsit5"  # the one for which the constants were found
_FADING_SLACK = 4.5  # times the tolerance, for a fading error while an output is being read
_UNSEEN_SLACK = 40.0  # at most, on top of that, while none is
# Of the population. A series is promised to a share of the population, so with fewer infected it has accuracy to spare.
_SERIES_SHARE = 0.3

_MOST_INFECTED = 1000  # states; finding their destinations takes a solve of that size
_MOST_SOURCES = 64  # latent states that lead to one destination; each adds its own code to the kernel
_NUDGE = 1e-7  # of the population: the few infected with which flows are measured
# Of those who leave a latent state, the share that arrives in other infected states. More than 1, beyond the error of
# the finite difference, means that something else than people is passed on.
_LEAST_PASSED_ON = 0.5
_MOST_PASSED_ON = 1.001
_GRAIN = 32  # shares are rounded to multiples of 1/32, so that a small death rate costs no multiplication


class _Arrivals(NamedTuple):
    """Destinations that are reached from the same number of latent states, and so are treated as one array."""

    destinations: np.ndarray  # (destination,): columns
    sources: np.ndarray  # (source, destination): the columns of the latent states
    shares: np.ndarray  # (source, destination)


class FadingErrors:
    """The discount for one cell.

    columns: a mask of the latent states and their destinations. It is empty where the discount does not apply.
    """

    def __init__(self, blueprint: Blueprint, groups: Groups, population: jax.Array, method: str, second: bool) -> None:
        self._blueprint = blueprint
        self._groups = groups
        self._population = population

        outputs_allow_it = all(_lets_errors_fade(blueprint, output) for output in blueprint.outputs)
        # Reverse mode reads the states at all times.
        if method == _METHOD and not second and outputs_allow_it and not blueprint.tape:
            self._arrivals = _arrivals(blueprint.equations)
        else:
            self._arrivals = []
        self.columns = np.zeros(blueprint.columns, bool)
        for arrivals in self._arrivals:
            self.columns[arrivals.destinations] = True
            self.columns[arrivals.sources] = True

    def exposure(
        self,
        step: Step,
        scales: jax.Array,
        next_switch: jax.Array,
        crosses_a_kink: jax.Array,
        near_extremes: list[jax.Array],
    ) -> jax.Array:
        """How much of this step's fading error may reach an output, from 1/40 to 1.

        An error must have faded by the end. It must also have by a switch or a kink, after which people may no longer
        move on.

        near_extremes: for each watched extreme, a mask of the elements that may soon set it.
        """
        stop: jax.Array | float = self._blueprint.problem.time.end
        if self._blueprint.has_switches or self._blueprint.boundaries.count:
            stop = jnp.minimum(stop, next_switch)
        remaining = stop - step.t0
        # 1 in the last step before the stop, and about (2 / n)² while n such steps remain.
        closeness = jnp.square(2 * step.length / (remaining + step.length))
        exposure = closeness + 1 / _UNSEEN_SLACK

        if self._blueprint.series:
            twice_the_infected = sum_over(scales, self.columns)[0]  # a scale adds up both ends of the step
            exposure += 1 / (2 * _SERIES_SHARE * self._population) * twice_the_infected

        is_seen = crosses_a_kink
        for is_near in near_extremes:
            is_seen |= is_near.any()
        return jnp.where(is_seen | (exposure > 1), 1.0, exposure)

    def sum_of_squares(self, error: jax.Array, weights: jax.Array, exposure: jax.Array | float) -> jax.Array:
        """(row,): what `columns` add to the squared norm. `weights` are 1 / s, and shaped as z like `error`."""
        whole = self._groups.sum_over(jnp.square(error * weights), self.columns)

        lasting = jnp.zeros(len(error))
        for ends, sources, shares in self._arrivals:
            arriving = _at(error, ends)
            for latent, share in zip(sources, shares, strict=True):
                arriving += share * _at(error, latent)
            lasting += self._groups.sum_of(jnp.square(arriving * _at(weights, ends)), ends)

        # The whole is the lesser where a cell sends nobody along a flow that the defaults have.
        undiscounted = jnp.where(lasting < whole, lasting, whole)
        discount = jnp.square(exposure * (1 / _FADING_SLACK))
        return discount * whole + undiscounted


def _at(z: jax.Array, columns: np.ndarray) -> jax.Array:
    """`z[:, columns]`. Neighbours are taken as a slice, since XLA is slow at gathering."""
    if (np.diff(columns) == 1).all():
        return z[:, columns[0] : columns[-1] + 1]
    return z[:, columns]


def _arrivals(equations: Equations) -> list[_Arrivals]:
    shares = destinations(equations)
    columns = np.flatnonzero(equations.infected)
    source_counts = np.count_nonzero(shares, axis=1)
    if source_counts.max(initial=0) > _MOST_SOURCES:
        return []

    found = []
    for count in np.unique(source_counts[source_counts > 0]):
        ends = np.flatnonzero(source_counts == count)
        _, latent = np.nonzero(shares[ends])
        sources = latent.reshape(len(ends), count).T
        found.append(_Arrivals(columns[ends], columns[sources], shares[ends, sources]))
    return found


def _lets_errors_fade(blueprint: Blueprint, output: Output) -> bool:
    """False for outputs that any step may set, such as minima and daily sums, and for the most delicate derivatives."""
    kind = output.kind
    if kind.tracks & (Tracks.minimum | Tracks.excess):
        return False
    if blueprint.is_differentiated(output) and (kind.is_series or kind.is_time):
        return False
    if kind.is_series and kind.tracks != Tracks.saved_times:
        return False
    if kind.is_series:
        # An observable may magnify a small state, so its series has no accuracy to spare while few are infected.
        return output.subject in blueprint.equations.positions
    return True


def destinations(equations: Equations) -> np.ndarray:
    """(infected, latent): the share of a latent state's people that ends up in each state which is not latent.

    Both axes cover the infected states. The array is empty if none of them can be latent.
    """
    nowhere = np.zeros((0, 0))
    if not 2 <= equations.infected.sum() <= _MOST_INFECTED:
        return nowhere
    names = [name for name in equations.model.infected if _only_passes_on(equations, name)]
    if not names:
        return nowhere

    moves, passes_people_on = _moves(equations)
    is_latent = passes_people_on & equations.mask(names)[equations.infected]
    moves = np.where(is_latent, moves, 0.0)
    is_latent &= ~_is_on_a_cycle(moves)  # an error in a state that people come back to does not fade
    moves = moves * is_latent

    # M + M² + ... = (1 - M)⁻¹ M follows people through any chain of latent states.
    passing_through = np.linalg.solve(np.eye(len(moves)) - moves, moves)
    ending = passing_through * ~is_latent[:, None]
    return np.round(ending * _GRAIN) / _GRAIN


def _only_passes_on(equations: Equations, name: str) -> bool:
    """Whether, with no other infected, this state causes no new infections and only flows in proportion to itself."""
    own = equations.mask([name])
    results = described_results(equations, empty=equations.infected & ~own)

    rate_sources = as_mask(results.rates.sources[equations.infected], equations.size)
    involves_others = (rate_sources & ~own).any()
    is_proportional = results.rates.degree[equations.infected].max() <= AFFINE
    infects = (as_mask(results.new_infections.sources, equations.size) & own).any()
    return bool(is_proportional and not involves_others and not infects)


def _moves(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """[i, j]: the share of those who leave the infected state j that goes straight to i, at the model's defaults.

    The second result is a mask of the states whose shares look like those of people who move on.
    """
    with np.errstate(all="ignore"):
        flows = _jacobian_among_infected(equations)
        leaving = -np.diag(flows)
        moves = flows / leaving
        np.fill_diagonal(moves, 0.0)

        passed_on = moves.sum(axis=0)
        passes_people_on = (leaving > 0) & (moves >= 0).all(axis=0)
        passes_people_on &= (passed_on > _LEAST_PASSED_ON) & (passed_on < _MOST_PASSED_ON)
    return moves, passes_people_on


def _jacobian_among_infected(equations: Equations) -> np.ndarray:
    """By finite differences, with a few people in one infected state and nobody in any other state.

    The difference is between a few and twice as many, since a model may divide by a population of zero.
    """
    start = equations.evaluate(np.zeros(equations.size), equations.defaults)["initial"]
    few = _NUDGE * abs(start).sum()

    def rates(state: int, amount: float) -> np.ndarray:
        y = np.zeros(equations.size)
        y[state] = amount
        return equations.evaluate(y, equations.defaults)["rates"][equations.infected]

    columns = []
    for state in np.flatnonzero(equations.infected).tolist():
        columns.append(rates(state, 2 * few) - rates(state, few))
    return np.array(columns).T / few


def _is_on_a_cycle(moves: np.ndarray) -> np.ndarray:
    """A mask of the states from which some path of moves leads back to them."""
    reaches = moves > 0
    for _ in range(len(moves).bit_length()):  # each round doubles the length of the paths
        reaches = reaches | (reaches @ reaches)
    return np.diag(reaches)
