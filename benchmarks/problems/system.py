"""`System`: what an integrator needs to know of a problem."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from .grids import Grid
from .probe import Probe, random_probe

END = 365.0
DAYS = np.arange(END + 1)


class System(ABC):
    """Subclasses are frozen dataclasses, so that they can be sent to a peer's process and key its compiled code."""

    jumps: ClassVar[tuple[float, ...]] = ()  # the times at which the rates jump
    batches: ClassVar[tuple[int, ...]]  # the batch sizes that diffrax may choose from, the likeliest first
    probed_cells: ClassVar[int]
    pilot_points: ClassVar[int]  # on each axis of the first run that finds out how fast episweep is

    @property
    @abstractmethod
    def start(self) -> np.ndarray:
        """Of the shape (compartment,) or (compartment, group)."""

    @abstractmethod
    def grid(self, points: int) -> Grid:
        """The grid with so many points on each axis."""

    @abstractmethod
    def rates(self, t: Any, y: Any, cell: Any, xp: Any) -> list[Any]:
        """Each compartment's rate. `xp` is numpy or jax.numpy. `y` and `cell` may have a last axis of cells."""

    @abstractmethod
    def reference(self, cell: np.ndarray) -> dict[str, Any]:
        """One cell's true results, by SciPy."""

    @property
    def population(self) -> float:
        return float(self.start.sum())

    def flat_rates(self, t: float, y: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """The rates as SciPy wants them."""
        return np.ravel(self.rates(t, y.reshape(self.start.shape), cell, np))

    def probe(self, grid: Grid) -> Probe:
        return random_probe(grid, self.probed_cells, self.population).answered_by(self.reference)
