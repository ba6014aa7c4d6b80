"""What a modeller would write for a small sweep without episweep. It is timed as a whole process."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def rates(t: jax.Array, y: jax.Array, p: jax.Array) -> jax.Array:
    S, V, E, I, R = y
    force, alpha, delta, nu = (1 - p[1]) * p[0] * I, 2.615e-5, 1.831e-4, 0.003
    return jnp.array(
        [
            alpha - force * S + nu * (R + V) - (alpha + delta) * S,
            delta * S - 0.2 * force * V - (nu + alpha) * V,
            force * (S + 0.2 * V) - (0.5 + alpha) * E,
            0.5 * E - (0.071 + alpha) * I,
            0.071 * I - (nu + alpha) * R,
        ]
    )


def final(p: jax.Array) -> jax.Array:
    term, start = diffrax.ODETerm(rates), jnp.array([0.99, 0, 0, 0.01, 0])  # type: ignore[arg-type]
    controller = diffrax.PIDController(1e-6, 1e-9)
    return jnp.asarray(
        diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 365, 0.1, start, p, stepsize_controller=controller).ys
    )


if __name__ == "__main__":
    cells = np.stack(np.meshgrid(np.linspace(0.5, 2, 10), np.linspace(0, 0.8, 10)), -1).reshape(-1, 2)
    print(jax.jit(jax.vmap(final))(cells).sum())
