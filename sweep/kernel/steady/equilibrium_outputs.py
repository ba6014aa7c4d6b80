"""The equilibrium stage: a cell's endemic states, their stability and the regime, with derivatives.

Each kind has one function, from an `EquilibriumCell` and the `Output` to its value. A number that belongs to the
endemic state is returned through `cell.if_endemic`, which sees to NaN and the status where there is no such state.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sweep.base.status import Regime, Status
from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output
from sweep.model.equations import Values

from ..linear import as_root
from ..matrices import absolute, as_sparse_root, jacobian, minus
from ..sparse.matrix import Sparse
from .balance import Balance
from .compartments import RESCALING, Compartments, is_same_when_rescaled
from .complex_pairs import Complex
from .conservation import restoring, while_conserved
from .disease_free import disease_free
from .effective import observe
from .eigen_derivative import as_eigenvalue
from .equilibrium import LongRun, survey
from .stability import most_prevalent

# The kinds that are known to read no eigenvalue. If only these are asked for, a large model's are not computed.
_WITHOUT_EIGENVALUES = ("endemic", "unstable_endemic", "regime")


class EquilibriumCell:
    """What the stage knows of one cell.

    long_run: the result of the search, and found: its table of equilibria. Neither has derivatives.
    balance: the equations, with derivatives.
    best: the row of the endemic state, which is the most prevalent equilibrium.
    endemic: its active states, with derivatives.
    trusted: False if no output may have a value.
    """

    def __init__(self, parts: Compartments, p: Values, long_run: LongRun) -> None:
        self.long_run = long_run
        search = self.long_run.search
        self.found = search.found
        self.balance = Balance(parts, disease_free(parts, p), p, imports=True)
        self.best = most_prevalent(self.long_run.balance, self.found)
        self.endemic = self.state(self.best)

        # The infection persists, but only in a state that the model's equations take below zero.
        self._is_unphysical = self.found.negative.any() & ~self.found.exists.any() & ~search.dies_out
        self.trusted = ~search.failed & ~self._is_unphysical
        self._is_missing = jnp.asarray(False)

    def state(self, row: jax.Array) -> jax.Array:
        """An equilibrium's active states, with derivatives by the implicit function theorem: NaN on a line of them."""
        balance = self.balance
        u = self.found.states[row]
        is_neutral = self.found.neutral[row]
        of_sums = restoring(balance.conserved, u)

        def residual(x: jax.Array) -> jax.Array:
            drift = of_sums @ (x - balance.totals)
            return (balance.rates(x) - drift) * jnp.where(is_neutral, jnp.nan, 1.0)

        if balance.parts.is_sparse:
            decay = minus(of_sums, jacobian(balance.rates, u, balance.parts.active_layout.pattern))
            assert isinstance(decay, Sparse)
            root = as_sparse_root(residual, u, decay)
        else:
            root = as_root(residual, u, balance.sizes(u))
        return while_conserved(root, balance.totals, balance.conserved)

    def eigenvalue(self, of_each_row: Complex) -> Complex:
        """The endemic state's entry of `found.leading` or `found.pair`, with its derivative."""
        value = Complex(of_each_row.re[self.best], of_each_row.im[self.best])
        return as_eigenvalue(self.balance.deflated_slopes(self.endemic), value)

    def if_endemic(self, value: jax.Array, has_value: jax.Array | bool = True) -> jax.Array:
        """`value` where there is an endemic state at which it `has_value`. Elsewhere NaN, and the status says why."""
        exists = jnp.asarray(has_value) & self.found.exists.any()
        self._is_missing |= ~exists
        return jnp.where(self.trusted & exists, value, jnp.nan)

    def status(self) -> jax.Array:
        """The status of the outputs that have been computed."""
        return jnp.select(
            [self.long_run.search.failed, self._is_unphysical, self._is_missing],
            [Status.search_failed, Status.negative_state, Status.no_endemic_state],
            Status.ok,
        )


EQUILIBRIUM = ByKind[Callable[[EquilibriumCell, Output], jax.Array]]("equilibrium", module=__name__)


def survey_for(parts: Compartments, outputs: list[Output], p: Values, second_try: bool) -> LongRun:
    """The search for equilibria, with as much as these outputs need."""
    needs_spectrum = any(output.kind.name not in _WITHOUT_EIGENVALUES for output in outputs)
    return survey(parts, p, second_try, needs_spectrum)


def equilibrium_outputs(
    parts: Compartments, outputs: list[Output], p: Values, long_run: LongRun
) -> dict[str, jax.Array]:
    """The value of each output by its name, and the `status`."""
    cell = EquilibriumCell(parts, p, long_run)
    results = {}
    for output in outputs:
        results[output.name] = EQUILIBRIUM[output.kind](cell, output)
    results["status"] = cell.status()
    return results


def _with_counters(balance: Balance, u: jax.Array) -> jax.Array:
    """The whole state vector of an equilibrium. A counter is NaN, unless nothing ever flows into it."""
    parts = balance.parts

    def counting(x: jax.Array) -> jax.Array:
        return parts.rates_with_imports(balance.whole(x), balance.p)[parts.counters]

    has_no_slope = absolute(jacobian(counting, u, parts.active_layout.counting)).sum(axis=1) == 0
    is_idle = has_no_slope & (counting(u) == 0) & (counting(balance.ordinary_point()) == 0)
    return balance.whole(u).at[parts.counters].add(jnp.where(is_idle, 0.0, jnp.nan))


def _observed(balance: Balance, output: Output, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The output's subject at `u`, and whether it has a value. Where only the shares settle, a head count has none."""
    parts = balance.parts
    subject = str(output.subject)
    y = _with_counters(balance, u)
    value = observe(parts, subject, y, balance.p)
    if not parts.may_persist_by_shares:
        return value, jnp.asarray(True)

    rescaled = observe(parts, subject, RESCALING * y, balance.p)
    # Zero stays zero at any size, so it does not show that the subject is a share.
    is_share = is_same_when_rescaled(rescaled, value).all() & (value != 0).any()
    return value, ~balance.only_shares | is_share


@EQUILIBRIUM.register("endemic")
def _endemic(cell: EquilibriumCell, output: Output) -> jax.Array:
    value, has_value = _observed(cell.balance, output, cell.endemic)
    return cell.if_endemic(value, has_value)


@EQUILIBRIUM.register("unstable_endemic")
def _unstable_endemic(cell: EquilibriumCell, output: Output) -> jax.Array:
    """The subject at the least prevalent of the other unstable equilibria. Having none is no trouble for the status."""
    found = cell.found
    rows = jnp.arange(len(found.stable))
    is_eligible = found.exists & ~found.stable & (rows != cell.best)
    prevalence = cell.long_run.balance.prevalence(found.states)
    lowest = jnp.argmin(jnp.where(is_eligible, prevalence, jnp.inf))

    value, has_value = _observed(cell.balance, output, cell.state(lowest))
    exists = has_value & is_eligible.any()
    return jnp.where(cell.trusted & exists, value, jnp.nan)


@EQUILIBRIUM.register("endemic_growth_rate")
def _endemic_growth_rate(cell: EquilibriumCell, output: Output) -> jax.Array:
    leading = cell.eigenvalue(cell.found.leading)
    return cell.if_endemic(leading.re)


@EQUILIBRIUM.register("endemic_period")
def _endemic_period(cell: EquilibriumCell, output: Output) -> jax.Array:
    """The period of the rightmost complex pair of eigenvalues, or NaN if all are real."""
    pair = cell.eigenvalue(cell.found.pair)
    return cell.if_endemic(2 * jnp.pi / pair.im)


@EQUILIBRIUM.register("regime")
def _regime(cell: EquilibriumCell, output: Output) -> jax.Array:
    flag = jnp.where(cell.trusted, cell.long_run.regime, Regime.unknown)
    return flag.astype(jnp.int8)
