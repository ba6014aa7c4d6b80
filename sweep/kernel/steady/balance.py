"""The equations of an equilibrium with infection, for one cell.

The searches for endemic states and the bifurcation all solve f(u) = 0 over the active states u. `Balance` gives them f,
the conserved sums that make it regular, and the sizes against which they judge their steps and errors.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..cell import start
from ..linear import largest
from ..matrices import Matrix, dense, entries
from ..sparse.indexing import replaced
from .compartments import RESCALING, Compartments, is_same_when_rescaled
from .conservation import RARE, SCALES, by_shares, conserved_sums, deflated, fastest_rate, is_known
from .disease_free import DiseaseFree, recovered_start
from .edges import finite_slopes

# These shares are empirical.
_EMPTY = 1e-12  # of the population: a smaller state gives no scale
# An error in a state is judged against its own size, plus:
_FLOOR_IF_INFECTED = 1e-6  # of the prevalence, so that a few cases are found as accurately as many
_FLOOR_IF_UNINFECTED = 1e-4  # of its typical size
# A state may move in one step along a curve by a part of its own size, plus:
_ROOM_IF_FILLED = 0.05  # of its size without infection


class Balance:
    """Its methods are functions of u, the active states. Its arrays are over those too, apart from `rest`.

    rest: (state,), the disease-free state; where there is none, the start with its cases returned.
    base: the active part of `rest`.
    has_rest: whether `base` is a disease-free state of these equations, imports aside.
    totals: a state that has the same conserved sums as every equilibrium.
    conserved: those sums. See `conservation`.
    population: the largest entry of `base`, or of the start if `base` is empty.
    typical: each state's size in `base`, or `population` if it is empty there.
    only_shares: the population grows or shrinks for ever, and these are the equations of its shares.
    is_beyond_reach: the cell needs dense matrices, and these are sparse. Searches then take no step, and fail.
    infected, signed: masks. origins: as in `Compartments`.
    """

    def __init__(self, parts: Compartments, free: DiseaseFree, p: Values, imports: bool = False) -> None:
        self.parts = parts
        self.p = p
        self._imports = imports

        active = parts.active
        self.infected = parts.equations.infected[active]
        self.signed = parts.equations.signed[active]
        self.origins = parts.origins[np.ix_(active, active)]

        begun = start(parts.equations, p)
        self.rest = jnp.where(free.found, free.state, recovered_start(parts, p))
        self.base = self.rest[active]
        self.totals = jnp.where(free.found, free.state, begun)[active]

        occupied = lax.stop_gradient(abs(self.base))
        starting_size = largest(begun)
        self.population = jnp.where(occupied.max() > _EMPTY * starting_size, occupied.max(), starting_size)
        self.typical = jnp.where(occupied > _EMPTY * self.population, occupied, self.population)

        point = self.ordinary_point()
        self.conserved = self._conserved_counts(point)
        self.only_shares = jnp.asarray(False)
        self.is_beyond_reach = jnp.asarray(False)
        self._has_shares = parts.may_persist_by_shares and not parts.is_sparse
        if self._has_shares:
            self._go_over_to_shares(free, point)
        if parts.is_sparse:
            self.is_beyond_reach = ~free.found | ~is_known(self.conserved)
            if parts.may_persist_by_shares:
                self.is_beyond_reach |= self._settles_by_shares(free, point)
        self.has_rest = free.found & (self.only_shares | ~free.only_shares)

    def ordinary_point(self) -> jax.Array:
        """Active states with nothing special about them, at the population's size."""
        active = self.parts.active
        return self.parts.ordinary(active, self.population)[active]

    def _conserved_counts(self, point: jax.Array) -> Matrix:
        """The sums of head counts that are conserved with few and with many cases, and on each side of any kink."""
        with_rare_cases = np.where(self.infected, RARE, 1.0) * point
        at_other_sizes: jax.Array | np.ndarray = np.zeros((0, point.size))
        if self.parts.structure.branches:
            at_other_sizes = SCALES[1:, None] * point
        points = jnp.concatenate([with_rare_cases[None], point[None], at_other_sizes])
        return conserved_sums(lambda u: self._rates_of_counts(u, self.p), points, self.parts.active_layout)

    def _settles_by_shares(self, free: DiseaseFree, point: jax.Array) -> jax.Array:
        """Whether the head counts cannot rest, while their shares can."""
        shrunk_by_disease = (free.sums == 1) & ~entries(self.conserved).any()
        never_rests = free.only_shares | shrunk_by_disease
        return free.found & never_rests & self._is_homogeneous(point)

    def _go_over_to_shares(self, free: DiseaseFree, point: jax.Array) -> None:
        """Sets `only_shares` in a cell whose head counts cannot rest, and gives it the sum that shares conserve."""
        self.only_shares = self._settles_by_shares(free, point)

        # The projector onto the total of n states has 1 / n in every entry.
        rate = fastest_rate(self.slopes(point))
        of_total = jnp.full((point.size, point.size), rate / point.size)
        self.conserved = jnp.where(self.only_shares, lax.stop_gradient(of_total), dense(self.conserved))

    def _is_homogeneous(self, point: jax.Array) -> jax.Array:
        """Whether every rate is in proportion to the population's size."""

        def rates_a_head(scale: float) -> jax.Array:
            return self._rates_of_counts(scale * point, self.p) / scale

        return is_same_when_rescaled(rates_a_head(1 / RESCALING), rates_a_head(RESCALING)).all()

    def whole(self, u: jax.Array) -> jax.Array:
        """The whole state vector, with the counters as they are in `rest`."""
        return replaced(self.rest, self.parts.active, u)

    def _rates_of_counts(self, u: jax.Array, p: Values) -> jax.Array:
        rates = self.parts.rates_with_imports if self._imports else self.parts.rates
        return rates(self.whole(u), p)[self.parts.active]

    def rates(self, u: jax.Array, p: Values | None = None) -> jax.Array:
        """f(u), for the cell's own parameters unless others are given."""
        if p is None:
            p = self.p
        of_counts = self._rates_of_counts(u, p)
        if not self._has_shares:
            return of_counts
        of_shares = by_shares(lambda _: of_counts, u)
        return jnp.where(self.only_shares, of_shares, of_counts)

    def new_infections(self, u: jax.Array) -> jax.Array:
        new_infections = self.parts.new_infections_with_imports if self._imports else self.parts.new_infections
        return new_infections(self.whole(u), self.p)[self.parts.active]

    def residual(self, u: jax.Array, absent: jax.Array, p: Values | None = None) -> jax.Array:
        """A vector that is zero at an equilibrium which has the right totals, and whose `absent` states are empty.

        A total that is off is made up for in the uninfected states alone, so that it creates no cases.
        """
        drift = jnp.where(self.infected, 0.0, self.conserved @ (u - self.totals))
        rates = self.rates(jnp.where(absent, 0.0, u), p)
        return jnp.where(absent, u, rates - drift)

    def slopes(self, u: jax.Array) -> Matrix:
        """The Jacobian of `rates`, without infinite slopes."""
        return finite_slopes(self.rates, u, self.parts.active_layout.pattern)

    def deflated_slopes(self, u: jax.Array) -> jax.Array:
        """The Jacobian whose eigenvalues decide stability: it lacks the zeros of the conserved sums."""
        return dense(deflated(self.slopes(u), self.conserved))

    def fastest_rate_at_rest(self) -> jax.Array:
        return fastest_rate(self.slopes(self.base))

    def population_growth(self) -> jax.Array:
        """The growth rate of the population without infection. It is zero unless `only_shares`."""
        growth_a_head = self._rates_of_counts(self.base, self.p).sum() / self.base.sum()
        return jnp.where(self.only_shares, growth_a_head, 0.0)

    def has_arrivals(self) -> jax.Array:
        """Whether cases arrive while nobody is infected."""
        return (self.infected & (self.rates(self.base) != 0)).any()

    def prevalence(self, u: jax.Array) -> jax.Array:
        """The sum of the infected states. u: (..., active)."""
        return jnp.where(self.infected, u, 0.0).sum(axis=-1)

    def sizes(self, u: jax.Array) -> jax.Array:
        """The size against which an error in each state is judged."""
        if_infected = _FLOOR_IF_INFECTED * self.prevalence(abs(u))
        if_uninfected = _FLOOR_IF_UNINFECTED * self.typical
        floor = jnp.where(self.infected, if_infected, if_uninfected)
        return lax.stop_gradient(abs(u) + floor)

    def room(self, u: jax.Array) -> jax.Array:
        """The size against which a step of each state along a curve is judged.

        A state that is filled without infection is followed through its own range; an empty one, through the
        population's.
        """
        is_filled = self.base > _EMPTY * self.population
        return abs(u) + jnp.where(is_filled, _ROOM_IF_FILLED * self.base, self.typical)
