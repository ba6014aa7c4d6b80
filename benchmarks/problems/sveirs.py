"""The shipped `sveirs`, of five states, over the grid of `masks_and_vaccines`. docs/models.md has the equations."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .grids import Grid
from .probe import exact_course
from .system import DAYS, END, System

ALPHA = 2.615e-5
GAMMA = 0.5
SIGMA = 0.071
NU = 0.003
START = np.array([0.99, 0.0, 0.0, 0.01, 0.0])
INFECTIOUS = 3  # the place of I among the states
TOTAL = 5  # the place of the total incidence, where that is integrated after them

SEASONAL_SWING = 0.2
CLOSURE = (30.0, 90.0)
CLOSURE_SCALE = 0.5

_COMPLEX_STEP = 1e-30


def rates_and_incidence(y: Any, cell: Any, contact: Any = 1.0) -> list[Any]:
    """The five rates, and then the incidence. It works on floats, arrays and heyoka's expressions alike."""
    S, V, E, I, R = y[:5]
    beta, phi, delta, theta = cell
    force = (1 - phi) * beta * contact * I
    direct = force * S
    breakthrough = (1 - theta) * force * V
    return [
        ALPHA - direct + NU * (R + V) - (ALPHA + delta) * S,
        delta * S - breakthrough - (NU + ALPHA) * V,
        direct + breakthrough - (GAMMA + ALPHA) * E,
        GAMMA * E - (SIGMA + ALPHA) * I,
        SIGMA * I - (NU + ALPHA) * R,
        direct + breakthrough,
    ]


def season(t: Any, xp: Any) -> Any:
    return 1 + SEASONAL_SWING * xp.cos(2 * np.pi / 365 * t)


def _course_with_total(cell: np.ndarray, **options: Any) -> Any:
    values = cell.tolist()  # Python's numbers are faster than NumPy's

    def rates(t: float, y: np.ndarray) -> list[Any]:
        return rates_and_incidence(y.tolist(), values)

    start = np.append(START, 0).astype(cell.dtype)
    return exact_course(rates, (0, END), start, dense_output=True, **options)


@dataclass(frozen=True)
class Sveirs(System):
    batches = (256, 1024, 64, 4096)
    probed_cells = 128
    pilot_points = 22

    @property
    def start(self) -> np.ndarray:
        return START

    def grid(self, points: int) -> Grid:
        return {
            "beta": np.linspace(0.5, 2, points),
            "phi": np.linspace(0, 0.8, points),
            "delta": np.geomspace(1e-4, 0.1, points),
            "theta": np.linspace(0.5, 1, points),
        }

    def rates(self, t: Any, y: Any, cell: Any, xp: Any) -> list[Any]:
        return rates_and_incidence(y, cell)[:TOTAL]

    def reference(self, cell: np.ndarray) -> dict[str, Any]:
        course = _course_with_total(cell, events=lambda t, y: rates_and_incidence(y, cell)[INFECTIOUS])
        times = np.concatenate([[0.0], course.t_events[0], [END]])
        heights = course.sol(times)[INFECTIOUS]
        final = course.y[:, -1]
        return {
            "final": final[:TOTAL],
            "final_S": final[0],
            "total_incidence": final[TOTAL],
            "peak_I": heights.max(),
            "peak_time_I": times[heights.argmax()],
            "I": course.sol(DAYS)[INFECTIOUS],
        }


@dataclass(frozen=True)
class SveirsWithIndices(Sveirs):
    probed_cells = 32

    def reference(self, cell: np.ndarray) -> dict[str, Any]:
        """With indices by the complex step, which is exact to round-off and is no automatic differentiation."""
        answers = super().reference(cell)
        peaks = []
        totals = []
        for direction in np.eye(len(cell)):
            course = _course_with_total(cell * (1 + 1j * _COMPLEX_STEP * direction)).sol
            peaks.append(course(answers["peak_time_I"])[INFECTIOUS])
            totals.append(course(END)[TOTAL])

        for output, moved in (("peak_I", peaks), ("total_incidence", totals)):
            answers[f"{output}_index"] = np.imag(moved) / np.real(moved) / _COMPLEX_STEP
        return answers


@dataclass(frozen=True)
class SeasonalSveirs(Sveirs):
    """Contact follows the seasons, and a closure halves it for two months."""

    jumps = CLOSURE

    def rates(self, t: Any, y: Any, cell: Any, xp: Any) -> list[Any]:
        is_closed = (t >= CLOSURE[0]) & (t < CLOSURE[1])
        contact = season(t, xp) * xp.where(is_closed, CLOSURE_SCALE, 1.0)
        return rates_and_incidence(y, cell, contact)[:TOTAL]

    def reference(self, cell: np.ndarray) -> dict[str, Any]:
        def rates(t: float, y: np.ndarray, scale: float) -> list[Any]:
            return rates_and_incidence(y, cell, scale * season(t, np))[:TOTAL]

        y = START
        for span in itertools.pairwise((0, *CLOSURE, END)):
            scale = CLOSURE_SCALE if span == CLOSURE else 1.0
            y = exact_course(rates, span, y, args=(scale,)).y[:, -1]
        return {"final": y, "final_S": y[0]}
