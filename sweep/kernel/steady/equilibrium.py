"""A cell's endemic equilibria and its regime, from its parameters. The equilibrium stage and `analyze` start here."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep.model.equations import Values

from . import endemic
from .balance import Balance
from .compartments import Compartments
from .disease_free import disease_free
from .draining import drains, may_drain
from .next_generation import from_slopes, generation
from .perron import spectral_radius
from .regime import is_undecided, regime
from .sparse_generation import sparse_generation


class LongRun(NamedTuple):
    """What is known of a cell's behaviour in the long run. None of it has derivatives."""

    balance: Balance  # the equations that were solved, imports included
    search: endemic.Search
    regime: jax.Array  # a `Regime`, which means nothing if the search has failed


def _invasion_number(balance: Balance) -> jax.Array:
    """A number that is above 1 where a few cases can invade, and NaN without a disease-free state.

    It is R0. But where only the shares settle, the cases must also outgrow the population, whose growth rate therefore
    joins the rates at which they leave.
    """
    parts = balance.parts
    first = generation(parts, balance.rest, balance.p)
    if parts.may_persist_by_shares:
        dilution = balance.population_growth() * jnp.eye(len(first.transitions))
        first = from_slopes(parts, first.new, first.transitions + dilution)
    number = spectral_radius(jnp.where(first.valid, first.matrix, 0.0))
    return jnp.where(first.valid & balance.has_rest, number, jnp.nan)


def _sparse_search(balance: Balance, with_spectrum: bool) -> endemic.Search:
    """The first try for a sparse model. It also fails where its algebra cannot be relied on."""
    first = sparse_generation(balance.parts, balance.rest, balance.p)
    number = jnp.where(first.valid, first.largest.radius, jnp.nan)
    search = endemic.search(balance, number, second_try=False, with_spectrum=with_spectrum)
    return search._replace(failed=search.failed | balance.is_beyond_reach | ~first.is_decided)


def survey(parts: Compartments, p: Values, second_try: bool, needs_spectrum: bool = True) -> LongRun:
    """The cell's equilibria and regime. Where the search has `failed` in a first try, a second may succeed."""
    p = lax.stop_gradient(p)
    balance = Balance(parts, disease_free(parts, p), p, imports=True)
    if parts.is_sparse and may_drain(parts):
        search = lax.cond(
            drains(balance), lambda: endemic.burnt_out(parts), lambda: _sparse_search(balance, needs_spectrum)
        )
    elif parts.is_sparse:
        search = _sparse_search(balance, needs_spectrum)
    else:
        search = endemic.search(balance, _invasion_number(balance), second_try, with_spectrum=True)
    if not second_try:
        # The run that decides such a cell is rarely needed, and so is compiled only into the second try.
        search = search._replace(failed=search.failed | is_undecided(search))
    return LongRun(balance, search, regime(balance, search, may_run=second_try))
