"""The shipped `norovirus` in any number of age groups, with its fixed values folded as a careful script would.

The values come from the model's file. The equations are written anew, from docs/models.md.
"""

import functools
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from models.norovirus import ILL_AT_FIRST, in_groups

from .grids import Grid
from .probe import exact_course
from .system import END, System

_HOSPITAL = 5  # the places of H and D among the compartments
_DEAD = 7
_OPERATIONS_A_GROUP = 37  # the elementwise additions, products and divisions in the model's `field`


@functools.cache
def _fixed_values(groups: int) -> SimpleNamespace:
    parameters = in_groups(groups).parameters
    return SimpleNamespace(**{name: np.asarray(parameter.value) for name, parameter in parameters.items()})


@dataclass(frozen=True)
class Norovirus(System):
    groups: int

    batches = (32, 8, 128)
    probed_cells = 32
    pilot_points = 3

    @property
    def fixed(self) -> SimpleNamespace:
        return _fixed_values(self.groups)

    @property
    def start(self) -> np.ndarray:
        return np.outer([1 - ILL_AT_FIRST, 0, 0, ILL_AT_FIRST, 0, 0, 0, 0], self.fixed.population)

    @property
    def operations(self) -> int:
        """The arithmetic of one evaluation of the model: the product with the contact matrix, and the rest."""
        return 2 * self.groups**2 + _OPERATIONS_A_GROUP * self.groups

    def grid(self, points: int) -> Grid:
        """R0 runs from near 0 to 7 over it."""
        return {
            "beta": np.linspace(0.05, 0.2, points),
            "hygiene": np.linspace(0, 0.8, points),
            "uptake": np.geomspace(1e-4, 0.1, points),
            "efficacy": np.linspace(0.5, 1, points),
        }

    def rates(self, t: Any, y: Any, cell: Any, xp: Any) -> list[Any]:
        S, V, E, I, C, H, R, _ = y
        beta, hygiene, uptake, efficacy = cell
        p = self.fixed

        force = beta * (1 - hygiene) * ((p.contacts / p.population) @ (I + p.shedding * C))
        direct = force * S
        breakthrough = (1 - efficacy) * force * V
        vaccinations = uptake * _by_age(p.priority, S)
        illnesses = _by_age(p.symptomatic * p.onset, E)
        admissions = _by_age(p.severity * p.recovery, I)
        deaths = _by_age(p.fatality * p.discharge, H)
        return [
            p.waning * (V + R) + deaths - direct - vaccinations,
            vaccinations - breakthrough - p.waning * V,
            direct + breakthrough - p.onset * E,
            illnesses - p.recovery * I,
            p.onset * E - illnesses + p.recovery * I - admissions - p.clearance * C,
            admissions - p.discharge * H,
            p.clearance * C + p.discharge * H - deaths - p.waning * R,
            deaths,
        ]

    def beds_with_slopes(self, y: Any) -> list[Any]:
        """The number in hospital, and its first and second derivatives in time. All three are linear in the state."""
        _, _, E, I, _, H, _, _ = y
        p = self.fixed
        admission = p.severity * p.recovery

        beds = H.sum(axis=0)
        slope = admission @ I - p.discharge * beds
        curvature = (admission * p.symptomatic * p.onset) @ E - (admission * p.recovery) @ I - p.discharge * slope
        return [beds, slope, curvature]

    def reference(self, cell: np.ndarray) -> dict[str, Any]:
        shape = self.start.shape

        def slope_of_beds(t: float, y: np.ndarray, cell: np.ndarray) -> float:
            return self.flat_rates(t, y, cell).reshape(shape)[_HOSPITAL].sum()

        course = exact_course(self.flat_rates, (0, END), self.start.ravel(), args=(cell,), events=slope_of_beds)
        final = course.y[:, -1].reshape(shape)
        candidates = [*course.y_events[0].reshape(-1, *shape), final]
        peak = max(y[_HOSPITAL].sum() for y in candidates)
        return {"final": final, "final_deaths": final[_DEAD].sum(), "peak_beds": peak}


def _by_age(factors: np.ndarray, compartment: Any) -> Any:
    """The product along the first axis, whether or not an axis of cells follows."""
    trailing = (1,) * (compartment.ndim - 1)
    return factors.reshape(-1, *trailing) * compartment
