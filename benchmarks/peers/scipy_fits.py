"""Fits an SIR model to Poisson counts with SciPy: `least_squares` on the deviance residuals, over either solver."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats
from scipy.integrate import odeint, solve_ivp

POPULATION = 763
DAYS = np.arange(1, 15)
RANGES = {"beta": (0.5, 5.0), "gamma": (0.05, 2.0)}

_LOW, _HIGH = np.log(list(RANGES.values())).T
_TIMES = np.append(0, DAYS)
_CANDIDATES, _STARTS = 32, 8  # as episweep's defaults
_ROOT_AT_END = stats.norm.ppf(0.975)
_DIFFERENCE = 1e-5

Solve = Callable[[float, float], np.ndarray]


def _rates(y: np.ndarray, t: float, beta: float, gamma: float) -> tuple[float, float]:
    susceptible, infectious = y.tolist()  # Python's floats are faster than NumPy's
    infections = beta * susceptible * infectious / POPULATION
    return -infections, infections - gamma * infectious


def course(beta: float, gamma: float, rtol: float = 1e-7) -> np.ndarray:
    infectious = odeint(_rates, [POPULATION - 1, 1], _TIMES, (beta, gamma), rtol=rtol, atol=rtol / 100)[1:, 1]
    return np.maximum(infectious, 1e-100)


def course_by_solve_ivp(beta: float, gamma: float) -> np.ndarray:
    """The solver that SciPy recommends for new code. It is written in Python, and so is far slower."""
    solved = solve_ivp(
        lambda t, y: _rates(y, t, beta, gamma), (0, DAYS[-1]), [POPULATION - 1, 1], t_eval=DAYS, rtol=1e-6, atol=1e-8
    )
    return np.maximum(solved.y[1], 1e-100)


def _residuals(logs: np.ndarray, counts: np.ndarray, solve: Solve) -> np.ndarray:
    mean = solve(math.exp(logs[0]), math.exp(logs[1]))
    return np.sign(counts - mean) * np.sqrt(2 * np.maximum(special.kl_div(counts, mean), 0))


def _climb(start: np.ndarray, counts: np.ndarray, solve: Solve) -> optimize.OptimizeResult:
    return optimize.least_squares(_residuals, start, bounds=(_LOW, _HIGH), args=(counts, solve), diff_step=_DIFFERENCE)


def from_one_start(counts: np.ndarray) -> np.ndarray:
    """The estimate alone, from the middle of the ranges."""
    return np.exp(_climb((_LOW + _HIGH) / 2, counts, course).x)


def with_intervals(counts: np.ndarray, solve: Solve = course) -> np.ndarray:
    """(parameter, 3): the best of several starts, and the ends of its profile interval."""
    candidates = _LOW + (_HIGH - _LOW) * stats.qmc.Sobol(2, seed=0).random(_CANDIDATES)
    starts = sorted(candidates, key=lambda logs: np.square(_residuals(logs, counts, solve)).sum())[:_STARTS]
    best = min((_climb(start, counts, solve) for start in starts), key=lambda fit: fit.cost)
    ends = [[_end(best, held, side, counts, solve) for side in (-1, 1)] for held in range(2)]
    return np.exp(np.column_stack([best.x, ends]))


def _end(best: optimize.OptimizeResult, held: int, side: int, counts: np.ndarray, solve: Solve) -> float:
    """By the secant method, from where a parabola would put it."""

    def excess(value: float) -> float:
        def residuals(other: np.ndarray) -> np.ndarray:
            return _residuals(np.insert(other, held, value), counts, solve)

        fit = optimize.least_squares(residuals, [best.x[1 - held]], diff_step=_DIFFERENCE, ftol=1e-5)
        return math.sqrt(2 * max(fit.cost - best.cost, 0)) - _ROOT_AT_END

    reach = side * _ROOT_AT_END * math.sqrt(np.linalg.inv(best.jac.T @ best.jac)[held, held])
    return optimize.newton(excess, best.x[held] + reach, x1=best.x[held] + 1.1 * reach, tol=1e-3 * abs(reach))
