"""What the traced equations prove about a model, for all states and all values of the parameters that vary.

Each property asks `influence.follow` one question: with these states empty, what can moving those states change?
The answers hold everywhere, so results may rely on them. `probing` is the counterpart that looks at numbers.

All of this is about the field between events. An event may set any state, and read one that is a counter here.
"""

import functools
from collections.abc import Collection
from typing import NamedTuple

import jax
import numpy as np

from .equations import Equations, Results, Values
from .influence import AFFINE, Influence, described, follow
from .operations import COMPARISONS, acts_on_reals, all_operations, is_unfamiliar
from .recording import spelled_out

_BRANCHING = {"min", "max", "abs", "clamp", "sign", "eq", "ne", *COMPARISONS}
_POWERS = {"pow", "integer_pow", "square"}


class Strain(NamedTuple):
    """A cycle of infection that can go on by itself, as masks over the states."""

    receivers: np.ndarray  # where its new infections enter
    reach: np.ndarray  # every infected state that it fills


class Structure:
    """Arrays named [i, j] say how state j acts on state i. A False is proved; a True means "may".

    The parameters in `varying` may take any value. The others are as in `values`, so a contact matrix's zeros count.
    """

    def __init__(self, equations: Equations, values: Values, varying: Collection[str]) -> None:
        self.equations = equations
        self._parameters: dict[str, Influence] = {}
        for name, default in equations.defaults.items():
            if name in varying:
                self._parameters[name] = described(np.full(np.shape(default), np.nan))
            else:
                self._parameters[name] = described(values[name])

    def _follow(self, empty: np.ndarray | bool, moving: np.ndarray | bool) -> Results[Influence]:
        """Describes the model's results where the `empty` states are 0, as functions of the `moving` ones."""
        own_bits = np.array([1 << state for state in range(self.equations.size)], object)
        values = np.where(empty, 0.0, np.nan)
        sources = np.where(moving, own_bits, 0)
        states = described(values, sources, AFFINE)
        any_time = described(np.nan)
        parameters = [self._parameters[name] for name in sorted(self._parameters)]  # JAX orders a dict by key

        traced = self.equations.traced
        results = follow(spelled_out(traced), [any_time, states, *parameters])
        return jax.tree.unflatten(traced.out_tree, results)

    def _as_matrix(self, result: Influence) -> np.ndarray:
        """[i, j]: bit j of the sources of element i."""
        size = self.equations.size
        bytes_a_row = (size + 7) // 8
        rows = [int(bits).to_bytes(bytes_a_row, "little") for bits in result.sources]
        packed = np.frombuffer(b"".join(rows), np.uint8).reshape(size, bytes_a_row)
        return np.unpackbits(packed, axis=1, count=size, bitorder="little").astype(bool)

    @functools.cached_property
    def _anywhere(self) -> Results[Influence]:
        return self._follow(empty=False, moving=True)

    @functools.cached_property
    def _without_infection(self) -> Results[Influence]:
        return self._follow(empty=self.equations.infected, moving=~self.equations.infected)

    @functools.cached_property
    def _first_case(self) -> Results[Influence]:
        return self._follow(empty=self.equations.infected, moving=self.equations.infected)

    @functools.cached_property
    def pattern(self) -> np.ndarray:
        """[i, j]: the rate of i depends on j. The Jacobian is zero everywhere else."""
        return self._as_matrix(self._anywhere["rates"])

    @functools.cached_property
    def pattern_without_infection(self) -> np.ndarray:
        """[i, j]: as `pattern`, for an uninfected state j while nobody is infected."""
        return self._as_matrix(self._without_infection["rates"])

    @functools.cached_property
    def pattern_of_new_infections(self) -> np.ndarray:
        """[i, j]: the new infections that enter i depend on j."""
        return self._as_matrix(self._anywhere["new"])

    @functools.cached_property
    def feeds(self) -> np.ndarray:
        """[i, j]: the infected state j, while it is the only one with anybody in it, changes the rate of i."""
        return self._as_matrix(self._first_case["rates"])

    @functools.cached_property
    def infects(self) -> np.ndarray:
        """[i, j]: as `feeds`, by new infections."""
        return self._as_matrix(self._first_case["new"])

    @functools.cached_property
    def receivers(self) -> np.ndarray:
        """A mask of the states that new infections enter."""
        return self._anywhere["new"].value != 0  # true for NaN, the unknown value, too

    @functools.cached_property
    def is_moving(self) -> np.ndarray:
        """A mask of the states whose rate may be other than 0."""
        return self._anywhere["rates"].value != 0

    @functools.cached_property
    def counters(self) -> np.ndarray:
        """A mask of the states that feed nothing but other counters, such as cumulative deaths.

        The first round finds the states that no rate reads, the next those that only these read, and so on.
        """
        counters = np.zeros(self.equations.size, bool)
        while True:
            is_read = self.pattern[~counters].any(axis=0)
            unread = ~is_read & ~self.equations.infected
            if (unread == counters).all():
                return counters
            counters = unread

    @functools.cached_property
    def imported(self) -> np.ndarray:
        """A mask of the infected states that may fill while nobody is infected."""
        may_change = self._without_infection["rates"].value != 0
        return may_change & self.equations.infected

    @functools.cached_property
    def supplied(self) -> np.ndarray:
        """A mask of the states that may fill while all are empty, as the susceptibles do by a constant birth rate."""
        with_nobody = self._follow(empty=True, moving=False)
        return with_nobody["rates"].value != 0

    @functools.cached_property
    def is_affine(self) -> np.ndarray:
        """For each state, whether its rate is a constant plus a multiple of each state."""
        return self._anywhere["rates"].degree <= AFFINE

    @functools.cached_property
    def is_affine_without_infection(self) -> np.ndarray:
        """For each state, whether its rate and new infections are affine while nobody is infected."""
        results = self._without_infection
        return np.maximum(results["rates"].degree, results["new"].degree) <= AFFINE

    @functools.cached_property
    def branches(self) -> bool:
        """Whether the equations may choose between formulas, as `jnp.where` and `jnp.minimum` do."""
        for eqn in all_operations(spelled_out(self.equations.traced)):
            if eqn.primitive.name in _BRANCHING and acts_on_reals(eqn):
                return True
            if is_unfamiliar(eqn):
                return True
        return False

    @functools.cached_property
    def has_powers(self) -> bool:
        """Whether the equations may raise a real number to a power."""
        for eqn in all_operations(spelled_out(self.equations.traced)):
            if eqn.primitive.name in _POWERS and acts_on_reals(eqn):
                return True
            if is_unfamiliar(eqn):
                return True
        return False

    @functools.cached_property
    def has_open_loops(self) -> bool:
        """Whether the equations loop until a condition holds, which JAX cannot differentiate in reverse mode."""
        return any(eqn.primitive.name == "while" for eqn in all_operations(spelled_out(self.equations.traced)))

    @functools.cached_property
    def strains(self) -> list[Strain]:
        """The strongly connected sets of infected states that hold a new infection: one for most models."""
        from scipy.sparse.csgraph import breadth_first_order, connected_components  # slow to import

        feeds_infected = self.feeds & self.equations.infected[:, None]
        leads_to = feeds_infected.T  # SciPy reads [j, i] as an edge from j to i
        count, labels = connected_components(leads_to, connection="strong")
        found = []
        for label in range(count):
            in_cycle = labels == label
            if not self.infects[np.ix_(in_cycle, in_cycle)].any():
                continue
            any_member = int(in_cycle.argmax())
            reached = breadth_first_order(leads_to, any_member, return_predecessors=False)
            reach = np.isin(np.arange(in_cycle.size), reached)
            found.append(Strain(in_cycle & self.receivers, reach))
        return found
