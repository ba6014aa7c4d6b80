"""A model's states by the part that they play at equilibrium, and its rates in the form that the searches use.

What is here is the same for every cell, and is worked out before a kernel is traced. Part of it is proved from the
equations, by `Structure`. The rest comes from numbers at an ordinary point, by `Probe`, and serves only as a starting
guess, as a convention, or to decide what is compiled.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from sweep.experiment.problem import Problem
from sweep.experiment.values import base_values
from sweep.model.equations import Values
from sweep.model.imports import import_parameters, importing, zeroed
from sweep.model.probing import Probe, ordinary_values
from sweep.model.rewriting import rewritten
from sweep.model.structure import Structure

from ..linear import largest
from ..matrices import LARGEST_DENSE
from ..sparse.indexing import replaced
from .edges import Rates, one_sided, with_finite_slopes
from .layouts import (
    DENSE,
    FirstCasePatterns,
    Layout,
    first_case_patterns,
    layout_with_infection,
    layout_without_infection,
)

# To see whether something depends on the population's size, all states are multiplied by this. It is about a million,
# and a power of two, so that the products are exact.
RESCALING = 2.0**20
# It does not depend on the size if it then changes by less than this share, which leaves ample room for round-off.
_SAME_WHEN_RESCALED = 1e-9

# Empirical shares of the flows at an ordinary point.
_ROUND_OFF = 1e-13  # what may be left where they cancel: some 450 roundings
_CHANGE = 1e-10  # a total that changes by less is conserved
# How nearly in proportion to the population the probed rates must be, for the equations of shares to be compiled.
_ROUGHLY_IN_PROPORTION = 1e-3

TINY = 1e-300  # keeps a divisor from being zero


def is_same_when_rescaled(rescaled: jax.Array, reference: jax.Array) -> jax.Array:
    """For each entry, whether a quantity has the same value at two sizes of the population."""
    return abs(rescaled - reference) <= _SAME_WHEN_RESCALED * abs(reference)


class Compartments:
    """The model, as the steady stages see it. These attributes are arrays of indices into the state vector:

    infected: as the model declares them.
    receivers: the infected states that new infections enter.
    counters: the states that feed nothing but other counters. Cumulative deaths grow for ever, yet the rest of the
        model has its equilibria, so counters are left out of every search.
    active: all but the counters.
    free: the active states that are not infected.

    `rates` and `new_infections` leave out imported infection, as R0 and the disease-free state must.

    may_be_sparse: whether the stage has a second try, to which sparse algebra can leave the cells that it is unsure of.
    """

    def __init__(self, problem: Problem, may_be_sparse: bool = False) -> None:
        equations = problem.model.equations
        values = base_values(problem.space.targets, problem.space.fixed)
        varying = problem.varying
        self.equations = equations
        self.derivation = problem.space.derived
        self.structure = Structure(equations, values, varying)

        is_counter = self.structure.counters
        self.infected = np.flatnonzero(equations.infected)
        self.receivers = np.flatnonzero(self.structure.receivers)
        self.counters = np.flatnonzero(is_counter)
        self.active = np.flatnonzero(~is_counter)
        self.free = np.flatnonzero(~is_counter & ~equations.infected)

        self.import_parameters = import_parameters(equations, values, varying)
        ordinary = ordinary_values(problem.model.parameters, values, varying)
        self.probe = Probe(equations, zeroed(ordinary, self.import_parameters))
        # Imports that no parameter switches off. Should the probe miss some, the cell fails its check of the
        # disease-free state.
        self.has_fixed_imports = bool(importing(self.probe).any())

        closed_values = zeroed(values, self.import_parameters)
        self.closed = self.structure  # the same, without imports
        if self.import_parameters:
            self.closed = Structure(equations, closed_values, varying - set(self.import_parameters))
        self._is_affine = self.closed.is_affine_without_infection
        self._may_be_sparse = may_be_sparse

    @functools.cached_property
    def is_sparse(self) -> bool:
        """Whether matrices are `Sparse`. Fixed imports and the equations of shares add entries to any pattern."""
        is_large = self.active.size > LARGEST_DENSE and self.free.size > 0 and self.receivers.size > 0
        return self._may_be_sparse and is_large and not self.has_fixed_imports and not self.may_settle_by_shares

    @functools.cached_property
    def free_layout(self) -> Layout:
        """Of the Jacobians to the free states, while nobody is infected."""
        if not self.is_sparse:
            return DENSE
        return layout_without_infection(self.closed, self.probe)

    @functools.cached_property
    def active_layout(self) -> Layout:
        if not self.is_sparse:
            return DENSE
        return layout_with_infection(self.structure, self.probe, self.origins)

    @functools.cached_property
    def first_case_patterns(self) -> FirstCasePatterns:
        return first_case_patterns(self.closed, self.probe)

    @property
    def has_imports(self) -> bool:
        return self.has_fixed_imports or bool(self.import_parameters)

    @property
    def is_affine_without_infection(self) -> bool:
        """Whether the active states then follow du/dt = A u + b, so that one linear solve finds where they rest."""
        return bool(self._is_affine[self.active].all())

    @property
    def is_counted_linearly(self) -> np.ndarray:
        """For each counter, whether it and all that feeds it are affine without infection."""
        among_counters = self.structure.pattern[np.ix_(self.counters, self.counters)]
        is_fed_by_counter = among_counters.any(axis=1)
        return self._is_affine[self.counters] & ~is_fed_by_counter & self.is_affine_without_infection

    @functools.cached_property
    def origins(self) -> np.ndarray:
        """(state, state): [i, j] is 1 where the infected state j is returned to i. See `Probe.origins`."""
        found = self.probe.origins
        if found[:, self.infected].any(axis=0).all():
            return found

        # A parameter that is fixed at 0 or 1 may close the only way into a state. So move them all, and look again.
        declared = self.equations.model.parameters
        all_moved = ordinary_values(declared, self.probe.p, declared)
        second_probe = Probe(self.equations, zeroed(all_moved, self.import_parameters))
        return np.where(found.any(axis=0), found, second_probe.origins)

    def _prepared(self, function: Callable[[float, jax.Array, Values], jax.Array]) -> Rates:
        """One of the model's functions without its time, and with usable slopes at empty states: see `edges`."""

        def at_time_zero(y: jax.Array, p: Values) -> jax.Array:
            return function(0.0, y, p)

        smooth = jax.jit(rewritten(at_time_zero, with_finite_slopes))
        if self.structure.branches:
            return one_sided(smooth)
        return smooth

    @functools.cached_property
    def rates_with_imports(self) -> Rates:
        return self._prepared(self.equations.rates)

    @functools.cached_property
    def new_infections_with_imports(self) -> Rates:
        return self._prepared(self.equations.new_infections)

    def without_imports(self, rates: Rates, new_infections: Rates) -> tuple[Rates, Rates]:
        """The two functions, for a population that no infection enters from outside.

        The import parameters are set to 0. Fixed imports are what still arrives while nobody is infected, and are
        subtracted. If they are declared as new infections, those people stay susceptible. Any others never arrive.
        """
        is_infected = self.equations.infected
        susceptible, returned = np.nonzero(self.origins)

        def local_rates(y: jax.Array, p: Values) -> jax.Array:
            result = rates(y, zeroed(p, self.import_parameters))
            if not self.has_fixed_imports:
                return result
            nobody_infected = jnp.where(is_infected, 0.0, y)
            arrivals = jnp.where(is_infected, rates(nobody_infected, p), 0.0)
            spared = new_infections(nobody_infected, p)[returned]
            return (result - arrivals).at[susceptible].add(spared)

        def local_new_infections(y: jax.Array, p: Values) -> jax.Array:
            result = new_infections(y, zeroed(p, self.import_parameters))
            if not self.has_fixed_imports:
                return result
            nobody_infected = jnp.where(is_infected, 0.0, y)
            return result - new_infections(nobody_infected, p)

        return local_rates, local_new_infections

    @functools.cached_property
    def _local(self) -> tuple[Rates, Rates]:
        return self.without_imports(self.rates_with_imports, self.new_infections_with_imports)

    def rates(self, y: jax.Array, p: Values) -> jax.Array:
        """dy/dt without imports, as (state,)."""
        local_rates, _ = self._local
        return local_rates(y, p)

    def new_infections(self, y: jax.Array, p: Values) -> jax.Array:
        """The part of `rates` that is new infections entering each state, as (state,)."""
        _, local_new_infections = self._local
        return local_new_infections(y, p)

    def rates_of(self, states: np.ndarray, y: jax.Array, p: Values, u: jax.Array) -> jax.Array:
        """The rates of some states as a function of their values `u`, the others being as in `y`."""
        whole = replaced(y, states, u)
        return self.rates(whole, p)[states]

    def ordinary(self, states: np.ndarray, size: jax.Array) -> jax.Array:
        """A whole state vector with nothing special about it, in which the largest of `states` has this size."""
        point = self.probe.point
        return point * size / point[states].max(initial=TINY)

    def round_off(self, y: jax.Array, p: Values) -> jax.Array:
        """What each rate may be left with where flows cancel, as births mu N and deaths mu S do.

        The flows cannot be seen where they cancel, so they are measured at an ordinary point of the size of `y`.
        """
        point = self.ordinary(self.active, largest(y[self.active]))
        flows = jnp.nan_to_num(abs(self.rates(point, p)), posinf=0.0)
        return _ROUND_OFF * flows

    def _probed_rates(self, point: np.ndarray) -> np.ndarray:
        return self.equations.evaluate(point, self.probe.p)["rates"]

    def _changes_in_proportion(self, point: np.ndarray) -> bool:
        """Whether the number of people changes at this point, by rates that are in proportion to the population."""
        has_constant_supply = self.structure.supplied[self.active].any()
        if has_constant_supply or not self.free.size:
            return False
        small = self._probed_rates(point)
        large = self._probed_rates(RESCALING * point)

        # An infected state without an origin holds pathogen, and not people.
        infected_people = np.flatnonzero(self.origins.any(axis=0))
        of_people = small[np.union1d(self.free, infected_people)]
        total_changes = abs(of_people.sum()) > _CHANGE * abs(of_people).sum()
        if not total_changes:
            return False
        return np.allclose(large[self.active], RESCALING * small[self.active], rtol=_ROUGHLY_IN_PROPORTION, atol=0)

    # The next two only decide what is compiled. Each cell checks for itself that its rates are in proportion.

    @functools.cached_property
    def may_settle_by_shares(self) -> bool:
        """Whether the uninfected may grow or shrink for ever, while the first cases depend on their shares alone."""
        point = self.probe.point
        is_infected = self.equations.infected
        without_infection = self._probed_rates(np.where(is_infected, 0.0, point))
        net_change = without_infection[self.free].sum()
        flows = abs(self._probed_rates(point)).sum()
        changes = abs(net_change) > _ROUND_OFF * flows
        if not changes:
            return False
        # The cases are divided twice, so that they are still few when the whole point is rescaled.
        with_rare_cases = np.where(is_infected, point / RESCALING**2, point)
        return self._changes_in_proportion(with_rare_cases)

    @functools.cached_property
    def may_persist_by_shares(self) -> bool:
        """The same for the whole model. A fatal disease can shrink a population whose births match its other deaths."""
        return self.may_settle_by_shares or self._changes_in_proportion(self.probe.point)
