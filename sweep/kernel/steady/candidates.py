"""Starts `roots.find` from one guess or seed after another, and keeps the distinct states that it converges to.

Traced code has no lists that grow, so the states go into a table with a fixed number of rows. All starts are turns of
one loop, so that the code of the search is compiled only once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .balance import Balance
from .roots import Outcome, find
from .seeds import Seeds, placed

_SAME = 1e-6  # two states that differ by less, relatively, are one equilibrium; empirical


class Candidates(NamedTuple):
    """What the starts have led to. The heavy run is that from the first seed."""

    table: jax.Array  # (row, active): the latest first, NaN where none
    lost_a_guess: jax.Array  # Newton's method did not converge from one
    heavy_run_confirms: jax.Array  # it ends at one of the guesses
    heavy_run_dies_out: jax.Array
    heavy_run_end: jax.Array  # (active,)
    overflowed: jax.Array  # the most prevalent state found no row


def _with_outcome(
    balance: Balance, old: Candidates, outcome: Outcome, from_guess: jax.Array, from_heavy_run: jax.Array
) -> Candidates:
    matches = abs(old.table - outcome.u) <= _SAME * balance.sizes(outcome.u)
    is_known = matches.all(axis=1).any()
    is_new = outcome.converged & ~is_known
    is_full = jnp.isfinite(old.table[-1, 0])
    with_new_row = jnp.concatenate([outcome.u[None], old.table[:-1]])
    # With many strains there are more equilibria than rows. Only the most prevalent must not be lost.
    is_highest = balance.prevalence(outcome.u) > balance.prevalence(old.table).max()
    return Candidates(
        table=jnp.where(is_new & ~is_full, with_new_row, old.table),
        lost_a_guess=old.lost_a_guess | (from_guess & ~outcome.converged),
        heavy_run_confirms=old.heavy_run_confirms | (from_heavy_run & outcome.converged & is_known),
        heavy_run_dies_out=old.heavy_run_dies_out | (from_heavy_run & outcome.extinct),
        heavy_run_end=jnp.where(from_heavy_run, outcome.u, old.heavy_run_end),
        overflowed=old.overflowed | (is_new & is_full & is_highest),
    )


def _most_prevalent(balance: Balance, table: jax.Array) -> jax.Array:
    """That row of the table, or NaN if it is empty."""
    prevalence = jnp.nan_to_num(balance.prevalence(table), nan=-jnp.inf)
    return table[jnp.argmax(prevalence)]


def collect(
    balance: Balance,
    guesses: jax.Array,
    plan: Seeds,
    rows: int,
    deflating: bool,
    is_enough: Callable[[Candidates], jax.Array] | None = None,
) -> Candidates:
    """The distinct equilibria that are reached from the guesses, and then from the plan's seeds.

    guesses: (guess, active), each nearly an equilibrium, or NaN.
    deflating: whether Newton's method from a seed is steered away from what has been found.
    is_enough: whether the remaining seeds may be left out.
    """
    guess_count, size = guesses.shape
    levels = jnp.asarray(plan.level)
    factors = jnp.asarray(plan.factors)
    are_runs = jnp.asarray(plan.runs)

    def visit(state: tuple[jax.Array, Candidates]) -> tuple[jax.Array, Candidates]:
        turn, old = state
        is_guess = turn < guess_count
        guess = guesses[jnp.minimum(turn, guess_count - 1)]
        seed_number = jnp.maximum(turn - guess_count, 0)
        seed = placed(balance, levels[seed_number], factors[seed_number])
        runs = are_runs[seed_number] & ~is_guess

        known = None
        if deflating:
            known = jnp.where(is_guess | runs, jnp.nan, old.table)
        from_heavy_run = turn == guess_count
        goal = jnp.where(from_heavy_run, _most_prevalent(balance, old.table), jnp.nan)
        outcome = find(balance, jnp.where(is_guess, guess, seed), runs, known, goal)

        from_guess = is_guess & jnp.isfinite(guess[0])
        return turn + 1, _with_outcome(balance, old, outcome, from_guess, from_heavy_run)

    def goes_on(state: tuple[jax.Array, Candidates]) -> jax.Array:
        turn, so_far = state
        has_more = turn < guess_count + len(levels)
        return has_more if is_enough is None else has_more & ~is_enough(so_far)

    no = jnp.asarray(False)
    empty_table = jnp.full((rows, size), jnp.nan)
    nothing = Candidates(
        table=empty_table,
        lost_a_guess=no,
        heavy_run_confirms=no,
        heavy_run_dies_out=no,
        heavy_run_end=empty_table[0],
        overflowed=no,
    )
    _, collected = lax.while_loop(goes_on, visit, (jnp.zeros((), int), nothing))
    return collected
