"""The small eigenvalue solver against LAPACK."""

import jax
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from sweep.backend.simd.compiler import compile_lanes
from sweep.backend.simd.machine import Loaded
from sweep.kernel.steady.eigen import eigenvalues


def matrices(size):
    rng = np.random.default_rng(size)
    dense, units = rng.normal(size=(60, size, size)), 10 ** rng.uniform(-3, 3, (60, size, 1))
    special = [
        np.zeros((size, size)),
        np.eye(size),
        np.roll(np.eye(size), 1, 0),
        np.triu(dense[0]),
        np.ones((size, size)),
    ]
    return np.concatenate(
        [
            dense,
            dense * units / units.transpose(0, 2, 1),
            dense * (rng.random(dense.shape) < 0.3) + np.diag(np.arange(size)),
            special,
        ]
    )


@pytest.mark.parametrize("size", [2, 3, 6, 12, 13])
def test_eigenvalues(size):
    batch = matrices(size)
    if size <= 12:
        real, imaginary = Loaded(compile_lanes(lambda x: eigenvalues(x.reshape(size, size)), size**2))(
            batch.reshape(len(batch), -1).T
        )
    else:
        with jax.enable_x64(True):
            real, imaginary = map(np.array, jax.vmap(eigenvalues)(batch))
    for ours, theirs in zip(real + 1j * imaginary, np.linalg.eigvals(batch), strict=True):
        distances = abs(ours - theirs[:, None])
        assert distances[linear_sum_assignment(distances)].max() < 1e-10
