"""Sparse algebra against NumPy's dense, on seeded random matrices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep.kernel.sparse.elimination import factors_of
from sweep.kernel.sparse.matrix import Sparse, sparse_jacobian
from sweep.kernel.sparse.ordering import plan_for
from sweep.kernel.sparse.pattern import Pattern, with_diagonal
from sweep.kernel.steady.dominant import NextGeneration, dominant
from sweep.kernel.steady.fading import fades
from sweep.kernel.steady.powers import verdict_on
from sweep.model.structure import Structure
from tests.support import close


@pytest.fixture(autouse=True)
def in_64_bits():
    with jax.enable_x64(True):
        yield


def random_mask(rng, size, entries_a_row):
    return rng.uniform(size=(size, size)) < entries_a_row / size


def sparse(matrix, pattern):
    return Sparse(jnp.asarray(matrix[pattern.mask]), pattern)


@pytest.mark.parametrize(("size", "entries_a_row"), [(30, 1), (70, 4), (50, 40)])
def test_solutions_and_the_sign_of_the_determinant(size, entries_a_row):
    rng = np.random.default_rng(size)
    pattern = with_diagonal(random_mask(rng, size, entries_a_row), late=rng.uniform(size=size) < 0.2)
    for _ in range(4):
        diagonal = rng.choice([-1, 1], size) * (3 + entries_a_row)
        matrix = rng.uniform(-1, 1, (size, size)) * pattern.mask + np.diag(diagonal)
        b = jnp.asarray(rng.normal(size=size))
        factors = factors_of(sparse(matrix, pattern))
        close(factors.solve(b), np.linalg.solve(matrix, b), atol=1e-13)
        close(factors.solve_transposed(b), np.linalg.solve(matrix.T, b), atol=1e-13)
        assert (-1) ** int(factors.negative_pivots) == np.linalg.slogdet(matrix).sign


def test_products_with_a_nearly_full_block_among_scattered_entries():
    rng = np.random.default_rng(2)
    mask = rng.uniform(size=(30, 40)) < 0.03
    mask[::3, 1::4] = rng.uniform(size=(10, 10)) < 0.9
    pattern = Pattern(mask)
    assert pattern.block.rows.size and pattern.block.others.size
    matrix = rng.normal(size=mask.shape) * mask
    x, y = jnp.asarray(rng.normal(size=40)), jnp.asarray(rng.normal(size=30))
    close(jax.jit(Sparse.__matmul__)(sparse(matrix, pattern), x), matrix @ x, atol=1e-14)
    close(jax.jit(Sparse.__rmatmul__)(sparse(matrix, pattern), y), y @ matrix, atol=1e-14)


def test_a_jacobian_takes_few_colours():
    size = 40
    ring = with_diagonal(np.roll(np.eye(size, dtype=bool), 1, axis=1))
    x = np.linspace(1, 2, size)
    found = sparse_jacobian(lambda x: x**2 * jnp.roll(x, -1), jnp.asarray(x), ring)
    expected = np.diag(2 * x * np.roll(x, -1)) + np.roll(np.diag(x**2), 1, axis=1)
    close(jax.jit(Sparse.dense)(found), expected, rtol=1e-14)
    assert ring.colours.max() + 1 == 2


def test_age_groups_leave_a_core_of_one_row_each_in_rounds_that_do_not_grow():
    from models.norovirus import in_groups

    rounds = []
    for groups in (8, 24):
        equations = in_groups(groups).equations
        structure = Structure(equations, equations.defaults, [])
        active = ~structure.counters
        plan = plan_for(with_diagonal(structure.pattern[np.ix_(active, active)], structure.receivers[active]))
        assert len(plan.core.mask) == groups
        rounds.append(len(plan.rounds))
    assert rounds[0] == rounds[1]


def test_the_dominant_eigenvalue_of_cyclic_reducible_and_badly_scaled_matrices():
    size = 12
    rng = np.random.default_rng(0)
    full = with_diagonal(np.ones((size, size), bool))

    @jax.jit
    def of(new, transitions):
        return dominant(NextGeneration(new, transitions, factors_of(transitions), np.arange(size)))

    for trial in range(200):
        new = random_mask(rng, size, rng.choice([1, 2, 8])) * rng.uniform(size=(size, size))
        new[0, 1] = new[1, 0] = 0.3  # so that the radius is not 0
        moves = random_mask(rng, size, rng.choice([0, 2])) * 10 ** rng.uniform(-6, 1, (size, size))
        transitions = np.diag(moves.sum(axis=0) + rng.uniform(0.1, 1, size)) - moves
        expected = abs(np.linalg.eigvals(new @ np.linalg.inv(transitions))).max()

        units = 10 ** rng.uniform(-3, 3, size) if trial % 2 else np.ones(size)
        found = of(*(sparse(matrix * units / units[:, None], full) for matrix in (new, transitions)))
        assert found.is_proved, trial
        assert not found.is_tied
        close(found.radius, expected, rtol=1e-11)


def test_powers_decide_stability_unless_an_eigenvalue_is_zero():
    size = 20
    rng = np.random.default_rng(1)
    pattern = with_diagonal(random_mask(rng, size, 4))
    verdict = jax.jit(verdict_on)
    for _ in range(30):
        matrix = rng.normal(size=(size, size)) * pattern.mask
        on_the_edge = matrix - np.linalg.eigvals(matrix).real.max() * np.eye(size)
        for growth in (-1.0, -1e-3, -1e-5, 0.0, 1e-5, 1e-3, 1.0):
            found = verdict(sparse(on_the_edge + growth * np.eye(size), pattern), jnp.ones(size))
            assert (bool(found.is_stable), bool(found.is_unstable)) == (growth < 0, growth > 0)


def test_a_disturbance_fades_only_if_the_matrix_is_stable():
    size = 20
    rng = np.random.default_rng(3)
    pattern = with_diagonal(random_mask(rng, size, 4))
    fading = jax.jit(fades)
    for _ in range(30):
        matrix = rng.normal(size=(size, size)) * pattern.mask
        on_the_edge = matrix - np.linalg.eigvals(matrix).real.max() * np.eye(size)
        sizes = 10 ** rng.uniform(-6, 6, size)
        for growth in (-1.0, 0.0, 1e-9, 1e-3, 1.0):
            in_units = (on_the_edge + growth * np.eye(size)) * sizes[:, None] / sizes
            assert bool(fading(sparse(in_units, pattern), jnp.asarray(sizes))) == (growth < 0)


def test_a_disturbance_finds_one_slowly_growing_mode_among_fast_ones():
    size = 60
    pattern = with_diagonal(np.zeros((size, size), bool))
    fading = jax.jit(fades)
    for state in range(size):
        for growth in (-1e-5, 1e-12):
            rates = -np.geomspace(1e-2, 1, size)
            rates[state] = growth
            assert bool(fading(sparse(np.diag(rates), pattern), jnp.ones(size))) == (growth < 0)
