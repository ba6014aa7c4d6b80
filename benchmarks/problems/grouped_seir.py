"""A closed SEIR epidemic in 16 groups of equal size, in shares of the whole population."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .grids import Grid
from .probe import exact_course
from .system import END, System

COMPARTMENTS = "SEIR"
GROUPS = 16
_ONSET = 0.5
_DISTANCES = abs(np.arange(GROUPS) - np.arange(GROUPS)[:, None])
_CONTACTS = 2 * np.exp(-_DISTANCES / 2) + 0.2


@dataclass(frozen=True)
class GroupedSeir(System):
    batches = (64, 256)
    probed_cells = 64
    pilot_points = 192

    @property
    def start(self) -> np.ndarray:
        return np.outer([0.999, 0, 0.001, 0], np.full(GROUPS, 1 / GROUPS))

    def grid(self, points: int) -> Grid:
        return {"beta": np.linspace(0.02, 0.1, points), "gamma": np.linspace(0.1, 0.3, points)}

    def rates(self, t: Any, y: Any, cell: Any, xp: Any) -> list[Any]:
        S, E, I, _ = y
        beta, gamma = cell
        infections = beta * S * (_CONTACTS @ I) * GROUPS
        return [-infections, infections - _ONSET * E, _ONSET * E - gamma * I, gamma * I]

    def reference(self, cell: np.ndarray) -> dict[str, Any]:
        course = exact_course(self.flat_rates, (0, END), self.start.ravel(), args=(cell,))
        final = course.y[:, -1].reshape(self.start.shape)
        by_compartment = {f"final_{name}": values for name, values in zip(COMPARTMENTS, final, strict=True)}
        return {"final": final, **by_compartment}
