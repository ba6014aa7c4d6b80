"""One step of BlackJAX's Hamiltonian Monte Carlo, for many chains at once, over a density that JAX cannot see into.

The density is a NumPy function of all the chains' positions, which JAX calls back. All chains take the same number of
leapfrog steps, so each call solves the model for all of them. The metric is the identity: the caller whitens.
"""

import functools
import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import hmc

from sweep.base import activity

# From positions (chain, parameter), the log density (chain,) and its gradient. The density may be 0, but not NaN.
Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Points(NamedTuple):
    """Where the chains are, with the density there."""

    positions: np.ndarray
    log_density: np.ndarray
    gradient: np.ndarray


class Moved(NamedTuple):
    """The outcome of a step. `acceptance` is each chain's probability of it."""

    points: Points
    acceptance: np.ndarray
    is_divergent: np.ndarray


@dataclass
class _Call:
    """A step that is under way. XLA would turn an error in the callback into one of its own, so it waits here."""

    density: Density
    error: BaseException | None = None


# One compiled program serves every density. It is told which by a number.
_CALLS: dict[int, _Call] = {}
_NUMBERS = itertools.count()
_COMPILING = threading.Lock()


def step(density: Density, points: Points, seeds: np.ndarray, step_sizes: np.ndarray, leapfrogs: int) -> Moved:
    """seeds: (chain, 2), of 32 bits. step_sizes: (chain,)."""
    number = next(_NUMBERS) % 2**31
    call = _CALLS[number] = _Call(density)
    try:
        with _COMPILING:
            program = _compiled(*points.positions.shape)
        with jax.enable_x64(True):
            moved = jax.tree.map(np.asarray, program(np.int32(number), points, seeds, step_sizes, np.int32(leapfrogs)))
    finally:
        del _CALLS[number]
    if call.error is not None:
        raise call.error
    return moved


@functools.cache
def _compiled(chains: int, parameters: int) -> jax.stages.Compiled:
    """On a CPU, wherever the model is solved."""
    of_chains = np.zeros(chains)
    positions = np.zeros((chains, parameters))
    seeds = np.zeros((chains, 2), np.uint32)
    example = (np.int32(0), Points(positions, of_chains, positions), seeds, of_chains, np.int32(0))
    with activity.compiling("the sampler"), jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        return jax.jit(jax.vmap(_step_of_one_chain, in_axes=(None, 0, 0, 0, None))).lower(*example).compile()


def _step_of_one_chain(number: jax.Array, at: Points, seed: jax.Array, size: jax.Array, leapfrogs: jax.Array) -> Moved:
    @jax.custom_jvp
    def log_density(position: jax.Array) -> jax.Array:
        return _ask(number, position)[0]

    @log_density.defjvp
    def with_slope(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        answer = _ask(number, primals[0])
        return answer[0], jnp.sum(answer[1:] * tangents[0])

    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    identity = jnp.ones_like(at.positions)
    state, info = hmc.build_kernel()(key, hmc.HMCState(*at), log_density, size, identity, leapfrogs)
    return Moved(Points(*state), info.acceptance_rate, info.is_divergent)


def _ask(number: jax.Array, position: jax.Array) -> jax.Array:
    """The log density, followed by its gradient.

    Each number crosses as two words of 32 bits. JAX would round it if it called back on a thread without 64 bits.
    """
    shape = jax.ShapeDtypeStruct((len(position) + 1, 2), np.uint32)
    words = jax.lax.bitcast_convert_type(position, np.uint32)
    answer = jax.pure_callback(_answer, shape, number, words, vmap_method="expand_dims")
    return jax.lax.bitcast_convert_type(answer, np.float64)


def _answer(number: jax.Array, words: jax.Array) -> np.ndarray:
    call = _CALLS[np.asarray(number).item()]
    positions = np.array(words).view(np.float64)[..., 0]
    answers = np.zeros((len(positions), positions.shape[1] + 1))
    if call.error is None:
        try:
            answers[:, 0], answers[:, 1:] = call.density(positions)
        except BaseException as error:
            call.error = error
    return answers[..., None].view(np.uint32)
