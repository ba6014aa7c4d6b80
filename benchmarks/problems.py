"""The benchmark's problems in plain arithmetic, which every peer shares, and their answers by SciPy."""

import functools
import itertools
import multiprocessing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

ALPHA, GAMMA, SIGMA, NU, END = 2.615e-5, 0.5, 0.071, 0.003, 365.0
START = np.array([0.99, 0.0, 0.0, 0.01, 0.0])
DAYS = np.arange(END + 1)
GRID = {
    "beta": np.linspace(0.5, 2, 32),
    "phi": np.linspace(0, 0.8, 32),
    "delta": np.geomspace(1e-4, 0.1, 32),
    "theta": np.linspace(0.5, 1, 32),
}
SEASON, CLOSURE, CLOSURE_SCALE = 0.2, (30.0, 90.0), 0.5

GROUPS = 16
CONTACTS = 2 * np.exp(-abs(np.arange(GROUPS) - np.arange(GROUPS)[:, None]) / 2) + 0.2
GROUP_START = (
    np.concatenate([np.full(GROUPS, 0.999), np.zeros(GROUPS), np.full(GROUPS, 0.001), np.zeros(GROUPS)]) / GROUPS
)
GROUP_GRID = {"beta": np.linspace(0.02, 0.1, 256), "gamma": np.linspace(0.1, 0.3, 256)}


def cells_of(grid: dict[str, np.ndarray]) -> np.ndarray:
    return np.stack([axis.ravel() for axis in np.meshgrid(*grid.values(), indexing="ij")], axis=1)


def sveirs(y: Any, p: Any, contact: Any = 1.0) -> list[Any]:
    """The five rates, and then the incidence."""
    S, V, E, I, R = y[:5]
    beta, phi, delta, theta = p
    force = (1 - phi) * beta * contact * I
    leak, direct = (1 - theta) * force * V, force * S
    return [
        ALPHA - direct + NU * (R + V) - (ALPHA + delta) * S,
        delta * S - leak - (NU + ALPHA) * V,
        direct + leak - (GAMMA + ALPHA) * E,
        GAMMA * E - (SIGMA + ALPHA) * I,
        SIGMA * I - (NU + ALPHA) * R,
        direct + leak,
    ]


def seasonal_contact(t: Any, closed: Any, xp: Any) -> Any:
    return (1 + SEASON * xp.cos(2 * np.pi / 365 * t)) * xp.where(closed, CLOSURE_SCALE, 1.0)


def grouped(y: Any, p: Any, xp: Any) -> Any:
    S, E, I, _ = y.reshape(4, GROUPS)
    infections = p[0] * S * (CONTACTS @ I) * GROUPS
    return xp.concatenate([-infections, infections - GAMMA * E, GAMMA * E - p[1] * I, p[1] * I])


def _solve(rates: Callable[..., Any], span: Sequence[float], start: np.ndarray, **options: Any) -> Any:
    return solve_ivp(rates, span, start, "DOP853", rtol=1e-12, atol=1e-20, **options)


def _summaries(p: np.ndarray) -> dict[str, Any]:
    run = _solve(
        lambda t, y: sveirs(y, p), (0, END), np.append(START, 0), events=lambda t, y: sveirs(y, p)[3], dense_output=True
    )
    turns = [(y[3], t) for t, y in zip(run.t_events[0], run.y_events[0], strict=True)]
    peak, time = max([(START[3], 0.0), (run.y[3, -1], END), *turns])
    return {"final": run.y[:5, -1], "total": run.y[5, -1], "peak": peak, "peak_time": time, "series": run.sol(DAYS)[3]}


def _indices(p: np.ndarray) -> dict[str, Any]:
    """By the complex step, which is exact to round-off and owes nothing to automatic differentiation."""
    when, found = _summaries(p)["peak_time"], []
    for moved in p * (1 + 1e-30j * np.eye(4)):
        course = _solve(lambda t, y, q=moved: sveirs(y, q), (0, END), np.append(START, 0j), dense_output=True).sol
        found.append([value.imag / value.real * 1e30 for value in (course(when)[3], course(END)[5])])
    return dict(zip(("peak_index", "total_index"), np.transpose(found), strict=True))


def _seasonal(p: np.ndarray) -> dict[str, Any]:
    y = START
    for span in itertools.pairwise((0, *CLOSURE, END)):
        y = _solve(lambda t, y, closed=span == CLOSURE: sveirs(y, p, seasonal_contact(t, closed, np))[:5], span, y).y[
            :, -1
        ]
    return {"final": y}


def _grouped(p: np.ndarray) -> dict[str, Any]:
    return {"final": _solve(lambda t, y: grouped(y, p, np), (0, END), GROUP_START).y[:, -1]}


@dataclass(frozen=True)
class Probe:
    """Some cells of a grid, and their true results."""

    numbers: np.ndarray
    cells: np.ndarray
    truth: dict[str, np.ndarray]

    def error(self, results: dict[str, np.ndarray]) -> float:
        """The worst error as a share of what is promised, so that 1 is the limit."""
        promises = {"final": 1e-6, "series": 1e-6, "peak": 1e-5, "total": 1e-5, "peak_time": 0.01}
        shares = []
        for name, values in results.items():
            exact = self.truth["final"][:, 0] if name == "final_S" else self.truth[name]
            scale = exact if name in ("peak", "total") else np.maximum(abs(exact), 1) if "index" in name else 1
            shares.append(np.max(abs(values - exact) / scale) / promises.get(name.removesuffix("_S"), 1e-4))
        return float(np.nan_to_num(np.max(shares), nan=np.inf))


@functools.cache
def probe(kind: str) -> Probe:
    answer, count = {
        "standard": (_summaries, 256),
        "indices": (_indices, 48),
        "seasonal": (_seasonal, 128),
        "grouped": (_grouped, 64),
    }[kind]
    cells = cells_of(GROUP_GRID if kind == "grouped" else GRID)
    numbers = np.random.default_rng(0).choice(len(cells), count, replace=False)
    with multiprocessing.get_context("spawn").Pool() as pool:
        answers = pool.map(answer, cells[numbers])
    return Probe(numbers, cells[numbers], {name: np.array([each[name] for each in answers]) for name in answers[0]})
