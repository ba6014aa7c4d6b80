"""The search for a cell's endemic equilibria, and the tests that it has found them all.

The quick search is for one strain. It follows the curve of `flow_curve`, and makes one long run from a heavy seed,
which must end where the curve says. The wide search follows each strain's curve, and then makes runs and starts
Newton's method on every face of the state space. It takes the models that the quick one does not fit, and the cells
that it leaves in doubt. A sparse model always gets the wide search, since among many loosely coupled groups the curve
is often lost, and a second kernel takes long to compile. It ends early in a cell that the quick one would settle.

Either result must pass a count. Call an equilibrium saturated if no absent state can invade it, and give it +1 or -1 as
it has an even or odd number of growing directions. In a bounded system these add up to 1 (Hofbauer 1990, Rocky Mountain
J. Math. 20, 1017-1031), so a single equilibrium that was missed shows.

`number` stands throughout for R0, or for what takes its place where only the shares settle. It is below 1 where the
disease-free state is stable, and NaN where there is none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import seeds
from .balance import Balance
from .candidates import Candidates, collect
from .compartments import Compartments
from .continuation import ZEROS_KEPT
from .flow_curve import along_flow
from .stability import Equilibria, examine_all, most_prevalent, no_equilibria

# All these are empirical. The first three are distances of R0 from 1.
_NEAR_THRESHOLD = 1e-6  # an endemic state this young has an eigenvalue that may pass for zero
_AT_THRESHOLD = 1e-9  # it may be too small to be found, so the count does not apply
_BARELY_ABOVE = _AT_THRESHOLD / 10  # if none is found, the infection is taken to die out
_REPELLING = 1e-9  # of the fastest rate: above the error of a zero eigenvalue at the end of a run
_LARGEST_QUICK = 48  # states, of a model that is not sparse
# Starts of Newton's method on each face.
_DRAWS = 6
_DRAWS_IN_SECOND_TRY = 24


class Search(NamedTuple):
    found: Equilibria
    dies_out: jax.Array  # there is a disease-free state that attracts, or a heavy infection burns out
    failed: jax.Array  # `found` may be wrong or incomplete


def search(balance: Balance, number: jax.Array, second_try: bool, with_spectrum: bool) -> Search:
    """The cell's endemic equilibria, by the quickest search that fits the model and the try.

    with_spectrum: whether their eigenvalues are wanted. Only a sparse search can do without.
    """
    if second_try:
        return _wide(balance, number, _DRAWS_IN_SECOND_TRY, with_spectrum)
    parts = balance.parts
    if _fits_quick_search(parts) and parts.active.size <= _LARGEST_QUICK and not parts.is_sparse:
        return _quick(balance, number)
    return _wide(balance, number, _DRAWS, with_spectrum)


def burnt_out(parts: Compartments) -> Search:
    """What stands for the wide search in a cell that is proved to lose its infection."""
    found = no_equilibria(_wide_rows(parts), parts.active.size)
    return Search(found, dies_out=jnp.asarray(True), failed=jnp.asarray(False))


def _wide_rows(parts: Compartments) -> int:
    """The number of equilibria that the wide search can keep."""
    return ZEROS_KEPT + len(seeds.faces(parts))


def _fits_quick_search(parts: Compartments) -> bool:
    """Whether one curve from the disease-free state can be expected to pass through every equilibrium."""
    has_one_face = len(parts.structure.strains) == 1 and not seeds.optional_states(parts).any()
    # Without new susceptibles no flow of infections can last, so there is no curve to follow.
    is_susceptible = parts.origins.any(axis=1)
    never_refilled = parts.probe.self_contained[is_susceptible].any() and parts.is_affine_without_infection
    return has_one_face and not never_refilled and not parts.has_imports


def _is_within(distance: float, number: jax.Array) -> jax.Array:
    """Whether R0 is that near to 1."""
    return abs(number - 1) < distance


def _adds_up(balance: Balance, found: Equilibria, dies_out: jax.Array, number: jax.Array) -> jax.Array:
    """Whether the result passes the count of the module's opening. Where that does not apply, something must attract.

    A disease-free state that attracts counts +1. One that can be invaded is not saturated.
    """
    counts_to_one = found.sign.sum() + dies_out == 1
    something_attracts = dies_out | (found.sign > 0).any()
    # A nonlinear infection-free system may have further equilibria of its own, which are not looked for.
    applies = balance.parts.is_affine_without_infection & ~found.neutral.any() & ~_is_within(_AT_THRESHOLD, number)
    leaves_state_space = found.negative.any() & ~found.exists.any()
    return leaves_state_space | jnp.where(applies, counts_to_one, something_attracts)


def _is_arbitrary(balance: Balance, found: Equilibria, number: jax.Array) -> jax.Array:
    """Whether the most prevalent equilibrium lies inside a line of them, so that the start decides the end."""
    best = most_prevalent(balance, found)
    at_an_end = (balance.infected & (found.states[best] == 0)).any()
    return found.neutral[best] & ~at_an_end & ~_is_within(_NEAR_THRESHOLD, number)


def _bears_out(guesses: jax.Array, candidates: Candidates, may_die_out: jax.Array) -> jax.Array:
    """Whether the curve's zeros are all equilibria, and the heavy run ends at one of them or dies out as it may."""
    had_room_to_spare = jnp.isnan(guesses[-1, 0])
    all_polished = ~candidates.lost_a_guess & had_room_to_spare
    return all_polished & (candidates.heavy_run_confirms | (candidates.heavy_run_dies_out & may_die_out))


def _quick(balance: Balance, number: jax.Array) -> Search:
    """The equilibria on the one strain's curve. It has `failed` if anything hints at others."""
    parts = balance.parts
    receives = parts.structure.receivers[parts.active]
    guesses, curve_ended = along_flow(balance, jnp.asarray(receives), jnp.asarray(balance.infected), by_arc=False)
    candidates = collect(balance, guesses, seeds.heavy_seed(parts), rows=ZEROS_KEPT, deflating=False)
    found = examine_all(balance, candidates.table, with_spectrum=True)
    dies_out = number <= 1 + _BARELY_ABOVE
    dies_out &= (number < 1) | ~found.exists.any()

    # An empty receiver, or a state that can be invaded, points to other faces.
    is_saturated = found.sign != 0
    fills_receivers = (~receives | (found.states > 0)).all(axis=1)
    on_one_face = (~found.exists | (is_saturated & fills_receivers)).all()

    sure = curve_ended & _bears_out(guesses, candidates, dies_out) & on_one_face & ~balance.has_arrivals()
    sure &= _adds_up(balance, found, dies_out, number)
    failed = ~sure | found.failed.any() | _is_arbitrary(balance, found, number)
    return Search(found, dies_out, failed)


def _guesses_of_each_strain(balance: Balance) -> tuple[jax.Array, jax.Array]:
    """(guess, active): the equilibria on every strain's curve, with NaN for none; and whether no curve was lost."""
    active = balance.parts.active
    strains = balance.parts.structure.strains
    if not strains:
        return jnp.full((1, active.size), jnp.nan), jnp.asarray(False)

    def of_strain(masks: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return along_flow(balance, *masks, by_arc=True)

    receives = np.array([strain.receivers[active] for strain in strains])
    reaches = np.array([strain.reach[active] for strain in strains])
    guesses, ended = lax.map(of_strain, (receives, reaches))
    return guesses.reshape(-1, active.size), ended.all()


def _wide(balance: Balance, number: jax.Array, draws: int, with_spectrum: bool) -> Search:
    """The equilibria that the curves, the runs and `draws` starts of Newton's method on each face lead to."""
    parts = balance.parts
    guesses, curves_ended = _guesses_of_each_strain(balance)

    def is_enough(so_far: Candidates) -> jax.Array:
        """Whether all is as simple as can be: the curve has one equilibrium with R0 above 1, or none below."""
        is_filled = (so_far.table[0] > 0)[parts.structure.receivers[parts.active]].all()
        has_one = is_filled & jnp.isnan(so_far.table[1, 0])
        is_simple = jnp.where(number > 1, has_one, jnp.isnan(so_far.table[0, 0]))
        return curves_ended & is_simple & _bears_out(guesses, so_far, number < 1) & ~balance.has_arrivals()

    may_end_early = parts.is_sparse and _fits_quick_search(parts)
    candidates = collect(
        balance,
        guesses,
        seeds.wide_seeds(parts, draws),
        _wide_rows(parts),
        deflating=True,
        is_enough=is_enough if may_end_early else None,
    )
    heavy_run_dies_out = candidates.heavy_run_dies_out

    # The heavy run may have died out on an edge that it cannot leave, such as full vaccine uptake, although that
    # repels. So its end is examined too, as one more row, if there is anywhere else to go.
    without_infection = jnp.where(balance.infected, 0.0, candidates.heavy_run_end)
    end = jnp.where(heavy_run_dies_out & jnp.isfinite(candidates.table[0, 0]), without_infection, jnp.nan)
    examined = examine_all(balance, jnp.concatenate([candidates.table, end[None]]), with_spectrum)
    found = jax.tree.map(lambda field: field[:-1], examined)
    any_found = found.exists.any()
    if with_spectrum:
        end_repels = examined.leading.re[-1] > _REPELLING * balance.fastest_rate_at_rest()
    else:
        end_repels = examined.exists[-1] & ~examined.stable[-1]
    burns_out = heavy_run_dies_out & ~(end_repels & any_found)

    rest_attracts = (number < 1) | ((number <= 1 + _BARELY_ABOVE) & ~any_found)
    dies_out = (rest_attracts & balance.has_rest & ~balance.has_arrivals()) | burns_out

    # "There is none" needs the long run from the heavy seed to have seen the infection go.
    nothing_is_shown = ~any_found & ~found.negative.any() & ~heavy_run_dies_out
    unsure = nothing_is_shown & ~_is_within(_AT_THRESHOLD, number)
    failed = unsure | candidates.overflowed | found.failed.any()
    if not with_spectrum:
        failed |= examined.failed[-1] & any_found
    failed |= ~_adds_up(balance, found, dies_out, number)
    failed |= _is_arbitrary(balance, found, number)
    return Search(found, dies_out, failed)
