"""The boarding school's posterior as it is usually written: NumPyro's NUTS over plain diffrax."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import hmc, util

_START = (762.0, 1.0, 0.0)
WARM_UP = 500  # half of Stan's default, which is enough here
DRAWS = 1000


def _field(t: Any, y: jax.Array, rates: Any) -> jax.Array:
    beta, gamma = rates
    susceptible, ill, _ = y
    infections = beta * susceptible * ill / sum(_START)
    return jnp.array([-infections, infections - gamma * ill, gamma * ill])


def _model(days: np.ndarray, in_bed: np.ndarray) -> None:
    beta = numpyro.sample("beta", distributions.TruncatedNormal(2.0, 1.0, low=0.0))
    gamma = numpyro.sample("gamma", distributions.TruncatedNormal(0.4, 0.5, low=0.0))
    inverse_k = numpyro.sample("inverse_k", distributions.Exponential(5.0))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_field),
        diffrax.Tsit5(),
        t0=0.0,
        t1=days[-1],
        dt0=None,
        y0=jnp.array(_START),
        args=(beta, gamma),
        saveat=diffrax.SaveAt(ts=jnp.asarray(days)),
        stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
        throw=False,
    )
    ill = jnp.asarray(solution.ys)[:, 1]
    numpyro.sample("in_bed", distributions.NegativeBinomial2(ill, 1 / inverse_k, validate_args=False), obs=in_bed)


def compiled_chain(days: np.ndarray, in_bed: np.ndarray) -> Callable[[int], np.ndarray]:
    """A function from a seed to one chain's draws, (draw, parameter).

    `MCMC.run` would compile at each call, so NUTS is run by NumPyro's functions, as one program that is compiled here.
    """

    def chain(key: jax.Array) -> jax.Array:
        model = util.initialize_model(key, _model, model_args=(days, in_bed))
        first_state, step = hmc.hmc(model.potential_fn, algo="NUTS")

        def advance(state: Any, _: None) -> tuple[Any, jax.Array]:
            state = step(state)
            values = model.postprocess_fn(state.z)
            return state, jnp.stack([values[name] for name in ("beta", "gamma", "inverse_k")])

        _, draws = jax.lax.scan(advance, first_state(model.param_info, WARM_UP, rng_key=key), length=WARM_UP + DRAWS)
        return draws[WARM_UP:]

    with jax.enable_x64(True):
        program = jax.jit(chain).lower(jax.random.PRNGKey(0)).compile()

    def run(seed: int) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(program(jax.random.PRNGKey(seed)))

    return run
