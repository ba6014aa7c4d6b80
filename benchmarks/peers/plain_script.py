"""What a modeller would write for 81 cells of `sveirs` without episweep. It prints each cell's final S, as JSON.

It is timed as a whole process, so it imports nothing of the benchmark's.
"""

import itertools
import json
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

ALPHA = 2.615e-5
GAMMA = 0.5
SIGMA = 0.071
NU = 0.003


def rates(t: Any, y: Any, cell: Any) -> Any:
    S, V, E, I, R = y
    beta, phi, delta, theta = cell
    force = (1 - phi) * beta * I
    return jnp.array(
        [
            ALPHA - force * S + NU * (R + V) - (ALPHA + delta) * S,
            delta * S - ((1 - theta) * force + NU + ALPHA) * V,
            force * (S + (1 - theta) * V) - (GAMMA + ALPHA) * E,
            GAMMA * E - (SIGMA + ALPHA) * I,
            SIGMA * I - (NU + ALPHA) * R,
        ]
    )


def final_state(cell: jax.Array) -> jax.Array:
    start = jnp.array([0.99, 0, 0, 0.01, 0])
    controller = diffrax.PIDController(rtol=1e-6, atol=1e-9)
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(rates), diffrax.Tsit5(), 0, 365, 0.1, start, cell, stepsize_controller=controller
    )
    return solution.ys[0]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    axes = [np.linspace(0.5, 2, 3), np.linspace(0, 0.8, 3), np.geomspace(1e-4, 0.1, 3), np.linspace(0.5, 1, 3)]
    cells = np.array(list(itertools.product(*axes)))
    finals = np.asarray(jax.jit(jax.vmap(final_state))(cells))
    print(json.dumps(finals[:, 0].tolist()))
