"""From a seed to an equilibrium: by Newton's method, or by a long run and then Newton's method.

A run solves f(u) + pull (seed - u) = 0 while the pull falls from faster than any rate to nothing. That is the
fixed-point homotopy of Chow, Mallet-Paret and Yorke (1978), Math. Comp. 32, 887-899. The pull acts as a dwindling
immigration from the seed, so the run has no deep troughs and keeps every seeded state positive. It ends where none of
those states can invade: at a stable equilibrium, inside a cycle, or with the infection gone. Where a step would be too
large, it is damped by a pseudo-time step, and so follows the flow (Kelley and Keyes 1998, SIAM J. Numer. Anal. 35,
508-523).

Newton's method finds saddles too. The disease-free state and the equilibria already known are deflated: the residual is
multiplied by a factor that is infinite at each, which only rescales the step (Farrell, Birkisson and Funke 2015, SIAM
J. Sci. Comput. 37, A2026-A2045).

Both take their steps from one equation, in which Newton's method has no pull and no damping:

    ((pull + damping) I - J + R) change = f(u) + pull (seed - u) - R (u - totals)

J is the Jacobian of the rates f, and R restores the conserved sums. A state that is empty and has no inflow stays
exactly empty. So a seed picks its face of the state space.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..matrices import absolute, minus, only_among, plus_diagonal, solve
from .balance import Balance
from .conservation import restoring
from .settling import is_round_off

# All the limits below are empirical.
_MOST_RUN_STEPS = 1000
_MOST_NEWTON_STEPS = 60
_EXTINCT = 1e-15  # prevalence, as a share of the population
# A search is lost if a state grows to this many times its typical size:
_RUNAWAY = 1e9  # far beyond it, round-off would hide a loss of people
_RUNAWAY_IF_UNKNOWN = 1e30  # for a state that is empty at rest, as pathogen is

# The pull of a run.
_FIRST_PULL = 3  # times the fastest rate without infection
_LAST_PULL = 1e-24  # of the first: slower than any rate, with room for the infection to die out
_SLOW_CUT = 4.0  # divides the pull while the states move,
_FAST_CUT = 30.0  # and while none moves by more than
_STEADY = 0.03  # of the larger of its size and its seed, for which an unseeded uninfected state has its typical size
_ARRIVED = 1e-3  # a run has reached its goal once an undamped step ends within this share of it in every state

# The largest rise and fall of a state in one step of a run, as shares of its size plus its floor.
_UNDAMPED_RISE = 3
_UNDAMPED_FALL = 0.99
_DAMPED_RISE = 1
_DAMPED_FALL = 0.6
_UNINFECTED_FLOOR = 1e-3  # of its typical size: a small uninfected state need not be followed closely, as cases must
# Up to this share of its typical size, an uninfected state without a seed may rise as it likes in an undamped step. The
# recovered grow at least as fast as the pull falls, so that every cut of the pull would otherwise be refused.
_FILLING = 0.5

# The damping of a run.
_DAMPING_GROWTH = 3  # after a refused step, times the damping and pull together
_SMALL_SHARE = 0.05  # after a step with less, the damping is divided by
_FAST_EASING = 10.0
_MODERATE_SHARE = 0.3  # and after a step with less than this, by
_SLOW_EASING = 2.0

# A step of Newton's method.
_MOST_GROWTH = 64.0  # the factor by which a state may grow
_CUT_IF_CROSSING = 8.0  # divides a state that the step would take below zero
_EMPTIED = 1e-7  # a step that leaves less than this share of a state aims at zero,
_NEGLIGIBLE = 1e-45  # and so does one that leaves less than this share of its typical size
_DEFLATED_ABOVE = 1e-3  # a smaller relative step is about to converge, and is left alone
_CONVERGED = 1e-11  # a relative step
_STAGNANT = 1e-5  # a relative step below this is round-off in an ill-conditioned root,
_SHRINKING = 0.9  # unless it is less than this share of the step before
_EXACT_TOTALS = 1e-15  # relative: the conserved sums are right to a few roundings


class Outcome(NamedTuple):
    u: jax.Array
    converged: jax.Array  # to a state with infection
    extinct: jax.Array  # a run has seen the infection die out


class _Start(NamedTuple):
    """What stays the same during one search."""

    seed: jax.Array
    runs: jax.Array
    known: jax.Array | None
    goal: jax.Array
    signed: jax.Array  # a mask of the states that may be negative
    ceiling: jax.Array
    first_pull: jax.Array


class _Iterate(NamedTuple):
    u: jax.Array
    pull: jax.Array  # 0 in Newton's method
    damping: jax.Array  # 1 / the pseudo-time step, or 0
    stagnant_share: jax.Array  # a Newton step of this relative size would not have shrunk since the last
    steps_left: jax.Array
    converged: jax.Array
    extinct: jax.Array
    finished: jax.Array  # the run has come to its last pull, and not merely used up its steps


class _Proposal(NamedTuple):
    change: jax.Array
    share: jax.Array  # the largest relative change of any state
    is_exact: jax.Array  # the state is an equilibrium already, to round-off; a run does not ask


class _RunControl(NamedTuple):
    accepted: jax.Array
    pull: jax.Array
    damping: jax.Array


def _propose(balance: Balance, start: _Start, old: _Iterate) -> _Proposal:
    """The solution of the equation in the module's opening."""
    u = old.u
    rates = balance.rates(u)
    slopes = balance.slopes(u)
    of_sums = restoring(balance.conserved, u)
    drift = of_sums @ (u - balance.totals)
    matrix = plus_diagonal(minus(of_sums, slopes), old.pull + old.damping)
    residual = rates + old.pull * (start.seed - u) - drift

    absent = (u == 0) & (rates == 0)
    matrix = only_among(matrix, ~absent)
    residual = jnp.where(absent, 0.0, residual)
    sizes = jnp.where(start.signed | (u == 0), balance.sizes(u), u)
    change = jnp.where(absent, 0.0, solve(matrix, residual, sizes))

    # A state that fills from zero changes by all of its size.
    size_if_empty = abs(change) + _NEGLIGIBLE * balance.typical
    shares = abs(change) / jnp.where(start.signed | (u != 0), sizes, size_if_empty)

    def is_exact() -> jax.Array:
        totals_are_exact = (abs(drift) <= _EXACT_TOTALS * (absolute(of_sums) @ abs(u))).all()
        return is_round_off(rates, slopes, u) & totals_are_exact

    return _Proposal(change, shares.max(), lax.cond(old.pull > 0, lambda: jnp.asarray(False), is_exact))


def _run_control(balance: Balance, start: _Start, old: _Iterate, change: jax.Array) -> _RunControl:
    """Whether a step of a run is taken, and the next pull and damping.

    The pull is cut after each undamped step, so a dying infection may fall with it. A damped step follows the flow,
    and has to be short enough not to leap over an equilibrium.
    """
    u = old.u
    signed = start.signed
    floor = jnp.where(balance.infected, 0.0, _UNINFECTED_FLOOR * balance.typical)
    floor = jnp.where(signed, balance.typical, floor)
    shares = jnp.where((u == 0) & ~signed, 0.0, change / (abs(u) + floor))
    rise = shares.max()
    fall = -shares.min()

    undamped = old.damping == 0
    fills_by_itself = (start.seed == 0) & ~balance.infected
    is_filling = fills_by_itself & (u + change <= _FILLING * balance.typical)
    fits_undamped = (is_filling | (shares <= _UNDAMPED_RISE)).all() & (fall <= _UNDAMPED_FALL)
    fits_damped = (rise <= _DAMPED_RISE) & (fall <= _DAMPED_FALL)
    stays_positive = (signed | (u == 0) | (u + change > 0)).all()
    accepted = stays_positive & jnp.where(undamped, fits_undamped, fits_damped)

    reference = jnp.where(fills_by_itself, balance.typical, start.seed)
    is_steady = (abs(change) <= _STEADY * jnp.maximum(u, reference)).all()
    weaker_pull = old.pull / jnp.where(is_steady, _FAST_CUT, _SLOW_CUT)

    share = jnp.maximum(rise, fall)
    easing = jnp.where(share < _MODERATE_SHARE, _SLOW_EASING, 1.0)
    easing = jnp.where(share < _SMALL_SHARE, _FAST_EASING, easing)
    eased = old.damping / easing
    eased = jnp.where(eased < old.pull, 0.0, eased)  # the pull then damps more than it does
    stiffened = _DAMPING_GROWTH * (old.damping + old.pull)
    return _RunControl(
        accepted=accepted,
        pull=jnp.where(accepted & undamped, weaker_pull, old.pull),
        damping=jnp.where(accepted, eased, stiffened),
    )


def _deflation(balance: Balance, u: jax.Array, change: jax.Array, known: jax.Array) -> jax.Array:
    """The factor that turns a Newton step for f into one for m f, where m = Π (1 + 1 / distance²) / prevalence.

    It is 1 / (1 - d log m), with the derivative taken along the step. The distances are relative, to each known row.
    """
    scale = balance.sizes(u) + abs(known)
    offset = (u - known) / scale
    squared_distance = (offset**2).sum(axis=1)
    outward = (offset * change / scale).sum(axis=1)
    from_known = jnp.nansum(-2 * outward / (squared_distance * (1 + squared_distance)))
    prevalence_growth = balance.prevalence(change) / balance.prevalence(u)
    return 1 / (1 - from_known + prevalence_growth)


def _aim(balance: Balance, start: _Start, u: jax.Array, proposal: _Proposal) -> jax.Array:
    """Where the proposed step leads. It is deflated only in a search without a run, and while it is still long."""
    change = proposal.change
    if start.known is not None:
        deflates = (proposal.share > _DEFLATED_ABOVE) & ~start.runs
        change *= jnp.where(deflates, _deflation(balance, u, change, start.known), 1.0)
    return u + change


def _newton_step(balance: Balance, start: _Start, u: jax.Array, aim: jax.Array) -> jax.Array:
    """The state after a step of Newton's method. Each unsigned state is kept from crossing zero and from leaping."""
    emptied = (abs(aim) <= _EMPTIED * u) | (abs(aim) < _NEGLIGIBLE * balance.typical)
    limited = jnp.where(aim > 0, aim, u / _CUT_IF_CROSSING)
    limited = jnp.where(u > 0, jnp.minimum(limited, _MOST_GROWTH * u), limited)
    limited = jnp.where(emptied, 0.0, limited)
    return jnp.where(start.signed, aim, limited)


def _advance(balance: Balance, start: _Start, old: _Iterate) -> _Iterate:
    """The search after one more step, of a run while there is a pull, and of Newton's method after that."""
    running = old.pull > 0
    proposal = _propose(balance, start, old)
    aim = _aim(balance, start, old.u, proposal)

    run = _run_control(balance, start, old, proposal.change)
    feasible_aim = jnp.where(start.signed, aim, abs(aim))  # an empty state must not start out below zero
    after_run = jnp.where(run.accepted, feasible_aim, old.u)
    after_newton = jnp.where(proposal.is_exact, old.u, _newton_step(balance, start, old.u, aim))
    u = jnp.where(running, after_run, after_newton)

    is_undisturbed = running & run.accepted & (old.damping == 0)
    has_arrived = is_undisturbed & (abs(u - start.goal) <= _ARRIVED * abs(start.goal)).all()
    u = jnp.where(has_arrived, start.goal, u)

    finished = old.finished | (running & (run.pull < _LAST_PULL * start.first_pull))
    run_is_over = finished | (old.steps_left <= _MOST_NEWTON_STEPS)
    steps_left = jnp.where(running & run_is_over, _MOST_NEWTON_STEPS, old.steps_left - 1)

    share = proposal.share
    stagnates = (share <= _STAGNANT) & (share >= old.stagnant_share)
    converged = ~running & (proposal.is_exact | (share <= _CONVERGED) | stagnates)
    converged |= has_arrived
    extinct = balance.prevalence(abs(u)) <= _EXTINCT * balance.population
    lost = ~(abs(u) < start.ceiling).all()
    return _Iterate(
        u=u,
        pull=jnp.where(run_is_over, 0.0, run.pull),
        damping=jnp.where(run_is_over, 0.0, run.damping),
        stagnant_share=jnp.where(running, jnp.inf, _SHRINKING * share),
        steps_left=jnp.where(converged | extinct | lost, 0, steps_left),
        converged=converged & ~extinct & ~lost,
        # Newton's method may jump to a disease-free state that repels. That shows nothing, unless a run led there.
        extinct=extinct & (running | finished),
        finished=finished,
    )


def find(balance: Balance, seed: jax.Array, runs: jax.Array, known: jax.Array | None, goal: jax.Array) -> Outcome:
    """Where the search from this seed ends, and how.

    seed: (active,). One that is NaN costs nothing. A state that is negative in it may stay so.
    runs: whether to start with a long run.
    known: (row, active), the equilibria to steer away from, with NaN for none. None compiles no deflation.
    goal: (active,), an equilibrium that has been found, or NaN. A run that comes very near to it ends there.
    """
    start = _Start(
        seed=seed,
        runs=runs,
        known=known,
        goal=goal,
        signed=balance.signed | (seed < 0),
        ceiling=balance.typical * jnp.where(balance.base > 0, _RUNAWAY, _RUNAWAY_IF_UNKNOWN),
        first_pull=_FIRST_PULL * balance.fastest_rate_at_rest(),
    )
    steps = jnp.where(runs, _MOST_RUN_STEPS + _MOST_NEWTON_STEPS, _MOST_NEWTON_STEPS)
    no = jnp.asarray(False)
    zero = jnp.zeros(())
    first = _Iterate(
        u=seed,
        pull=jnp.where(runs, start.first_pull, 0.0),
        damping=zero,
        stagnant_share=zero + jnp.inf,
        steps_left=steps * (jnp.isfinite(seed).all() & ~balance.is_beyond_reach),
        converged=no,
        extinct=no,
        finished=no,
    )
    last = lax.while_loop(
        lambda iterate: iterate.steps_left > 0,
        lambda iterate: _advance(balance, start, iterate),
        first,
    )
    return Outcome(last.u, last.converged, last.extinct)
