"""The shared optimiser, on functions whose minima are known or are found by SciPy."""

import numpy as np
import pytest
from scipy import optimize

from sweep.search.optimiser import Trial, minimize
from sweep.search.optimiser.box import best_step_in_box
from tests.support import close


def rosenbrock(problems, x):
    return Trial(optimize.rosen(x.T), np.array([optimize.rosen_der(point) for point in x]))


def test_a_curved_valley_with_and_without_bounds():
    start = np.random.default_rng(0).uniform(-2, 2, (40, 2))
    free = minimize(rosenbrock, start, -np.inf, np.inf)
    bounded = minimize(rosenbrock, start, -2, [0.5, 2])
    held = minimize(rosenbrock, start, [0.7, -2], [0.7, 2])
    assert free.converged.all() and bounded.converged.all() and held.converged.all()
    close(free.x - 1, 0, atol=1e-3)
    close(bounded.x - [0.5, 0.25], 0, atol=1e-4)
    close(held.x - [0.7, 0.49], 0, atol=1e-4)
    assert (bounded.x[:, 0] == 0.5).all()


def random_programs(count, size, rows):
    """Convex, with balls as constraints that all hold the origin."""
    generator = np.random.default_rng(size)
    weights = generator.uniform(0.1, 10, (count, size))
    aims = generator.normal(0, 1.5, (count, size))
    centres = generator.normal(0, 0.5, (count, rows, size))
    radii = (centres**2).sum(axis=2) + generator.uniform(0.05, 1, (count, rows))

    def objective(problems, x):
        off, away = x - aims[problems], x[:, None] - centres[problems]
        value = (weights[problems] * off**2).sum(axis=1)
        return Trial(value, 2 * weights[problems] * off, None, (away**2).sum(axis=2) - radii[problems], 2 * away)

    return objective, generator.uniform(-1, 1, (count, size))


@pytest.mark.parametrize(("size", "rows"), [(1, 3), (3, 5), (20, 3)])
def test_constrained_minima_are_scipys_and_do_not_depend_on_the_batch(size, rows):
    objective, start = random_programs(12, size, rows)
    found = minimize(objective, start, -0.6, 1)
    assert found.converged.all() and (found.violation < 1e-7).all()
    for problem in range(12 if size < 20 else 2):  # SciPy is slow on the large ones

        def at(x, problem=problem):
            return objective(np.array([problem]), x[None])

        inside = {"type": "ineq", "fun": lambda x: -at(x).constraints[0]}
        theirs = optimize.minimize(
            lambda x: at(x).value[0], np.zeros(size), bounds=[(-0.6, 1)] * size, constraints=inside, tol=1e-10
        )
        close(found.value[problem], theirs.fun, rtol=1e-6, atol=1e-7)

    alone = minimize(lambda problems, x: objective(problems + 5, x), start[5:6], -0.6, 1)
    assert np.array_equal(alone.x[0], found.x[5])


@pytest.mark.parametrize("size", [2, 4, 8])
def test_steps_in_a_box_are_scipys_and_do_not_depend_on_the_batch(size):
    generator = np.random.default_rng(size)
    roots = generator.normal(size=(60, size + 1, size))
    goals = generator.normal(size=(60, size + 1))
    low = -generator.choice([0, 0.3, 5], (60, size))
    high = generator.choice([0, 0.3, 5], (60, size), p=[0.1, 0.5, 0.4])
    program = roots.swapaxes(1, 2) @ roots, -np.einsum("prc,pr->pc", roots, goals), low, high
    for problem, step in enumerate(best_step_in_box(*program)):
        bounds = low[problem], high[problem] + 1e-12  # SciPy refuses equal ones
        theirs = optimize.lsq_linear(roots[problem], goals[problem], bounds, method="bvls", tol=1e-14)
        close(step, theirs.x, atol=1e-8)
        assert np.array_equal(best_step_in_box(*(part[[problem]] for part in program))[0], step)


def test_a_kink_is_followed_in_the_objective_and_in_a_constraint():
    def highest(x):
        """Of five paraboloids, which are all 0.8 at the lowest point: 0.2 in each coordinate."""
        away = x[:, None, :] - np.eye(5)
        heights = (away**2).sum(axis=2)
        return heights.max(axis=1), 2 * away[np.arange(len(x)), heights.argmax(axis=1)]

    def under_a_roof(problems, x):
        height, slope = highest(x)
        return Trial(x.sum(axis=1), np.ones(x.shape), None, height[:, None] - 1, slope[:, None, :])

    start = np.random.default_rng(1).uniform(-1, 1, (30, 5))
    close(minimize(lambda problems, x: Trial(*highest(x)), start, -1, 1).value, 0.8, atol=1e-6)
    found = minimize(under_a_roof, start, -1, 1)
    close(found.value, 0, atol=1e-5)
    assert (found.violation < 1e-6).all()


def test_an_equality_and_constraints_that_cannot_be_met():
    radii = np.array([1.0, 9.0])  # squared; the second circle lies outside the box

    def on_a_circle(problems, x):
        off = (x**2).sum(axis=1) - radii[problems]
        return Trial(-x.sum(axis=1), -np.ones(x.shape), None, np.c_[off, -off], np.stack([2 * x, -2 * x], axis=1))

    found = minimize(on_a_circle, np.array([[0.1, 0.9], [0.3, 0.2]]), 0, 2)
    assert found.converged.all()
    close(found.x, [[0.5**0.5] * 2, [2, 2]], atol=1e-4)
    close(found.violation, [0, 1], atol=1e-7)


def test_a_given_curvature_saves_steps_and_may_be_singular():
    times = np.linspace(0, 4, 12)
    data = 2 * np.exp(-0.7 * times) + np.random.default_rng(2).normal(0, 0.05, 12)
    (size, rate), _ = optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), times, data)
    calls = {True: 0, False: 0}

    def squares(x, with_curvature):
        """Only the sum of the first two coordinates is identifiable."""
        calls[with_curvature] += len(x)
        curve = np.exp(x[:, :1] + x[:, 1:2] - x[:, 2:] * times)
        slopes = np.stack([curve, curve, -times * curve], axis=2)
        curvature = slopes.swapaxes(1, 2) @ slopes if with_curvature else None
        misses = curve - data
        return Trial((misses**2).sum(axis=1) / 2, (misses[:, :, None] * slopes).sum(axis=1), curvature)

    start = np.random.default_rng(3).uniform(0, 1, (20, 3))
    for with_curvature in calls:
        found = minimize(lambda problems, x, given=with_curvature: squares(x, given), start, -5, 5)
        assert found.converged.all()
        close(np.exp(found.x[:, 0] + found.x[:, 1]), size, rtol=1e-4)
        close(found.x[:, 2], rate, rtol=1e-4)
    assert calls[True] < 0.7 * calls[False]


def test_failed_solves_are_stepped_around_and_never_called_converged():
    aims = np.array([0.45, 0.9, 0.2])

    def fails_above_half(problems, x):
        off = x - aims[problems, None]
        return Trial(np.where(x[:, 0] > 0.5, np.nan, off[:, 0] ** 2), 2 * off)

    found = minimize(fails_above_half, np.array([[0.44], [0.0], [0.7]]), 0, 1)
    assert found.converged.tolist() == [True, False, False]
    close(found.x[:2, 0], [0.45, 0.5], atol=1e-4)
    assert np.isnan(found.value[2])
