"""A Python loop of SciPy's `fsolve` and `eigvals`, for the endemic state of `norovirus` and its regime.

It has what a modeller works out by hand. The unknowns are S, V, E, I, C and H: D only counts, and R is the rest of each
group. R0 comes from the reduced matrix, and gives the guess. The Jacobian is exact. Where R0 is at most 1 it does not
search, so it would miss a backward bifurcation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import fsolve

from sweep.base.status import Regime

from ..problems.norovirus import Norovirus
from ..problems.probe import Results
from .norovirus_r0 import next_generation, vaccinated_share

_UNKNOWNS = 6
_S, _V, _E, _I, _C, _H = range(_UNKNOWNS)


@dataclass(frozen=True)
class NorovirusEquilibria:
    system: Norovirus
    xtol: float
    batch: int = 4

    @property
    def label(self) -> str:
        return f"SciPy fsolve and eigvals, {_UNKNOWNS * self.system.groups} unknowns (xtol {self.xtol:g})"

    def solve(self, cells: np.ndarray) -> Results:
        beds = np.full(len(cells), np.nan)
        regime = np.full(len(cells), float(Regime.disease_free))
        for number, cell in enumerate(cells.tolist()):
            guess = self._guess(cell)
            if guess is None:
                continue
            root, *_ = fsolve(self._rates, guess, (cell,), self._jacobian, xtol=self.xtol, full_output=True)
            growth = np.linalg.eigvals(self._jacobian(root, cell)).real.max()
            beds[number] = root.reshape(_UNKNOWNS, -1)[_H].sum()
            regime[number] = Regime.endemic if growth < 0 else Regime.oscillating
        return {"endemic_beds": beds, "regime": regime}

    def _guess(self, cell: list[float]) -> np.ndarray | None:
        """The disease-free state, thinned until each case causes one more. None if R0 is at most 1."""
        beta, hygiene, uptake, efficacy = cell
        p = self.system.fixed
        vaccinated = vaccinated_share(self.system, uptake)
        matrix = next_generation(self.system, beta * (1 - hygiene), 1 - efficacy * vaccinated)
        R0 = np.linalg.eigvals(matrix).real.max()
        if R0 <= 1:
            return None

        infections = p.waning * (1 - 1 / R0) * p.population  # about as many as lose their immunity
        illnesses = p.symptomatic * infections
        return np.concatenate(
            [
                (1 - vaccinated) * p.population / R0,
                vaccinated * p.population / R0,
                infections / p.onset,
                illnesses / p.recovery,
                infections / p.clearance,
                p.severity * illnesses / p.discharge,
            ]
        )

    def _rates(self, unknowns: np.ndarray, cell: list[float]) -> np.ndarray:
        y = unknowns.reshape(_UNKNOWNS, -1)
        immune = self.system.fixed.population - y.sum(axis=0)
        rates = self.system.rates(0.0, [*y, immune, None], cell, np)
        return np.concatenate(rates[:_UNKNOWNS])

    def _jacobian(self, unknowns: np.ndarray, cell: list[float]) -> np.ndarray:
        beta, hygiene, uptake, efficacy = cell
        p = self.system.fixed
        groups = self.system.groups
        y = unknowns.reshape(_UNKNOWNS, groups)
        mixing = beta * (1 - hygiene) * p.contacts / p.population
        force = mixing @ (y[_I] + p.shedding * y[_C])
        leak = 1 - efficacy
        vaccination = uptake * p.priority

        within_groups = {
            (_S, _S): -p.waning - force - vaccination,
            (_S, _E): -p.waning,
            (_S, _I): -p.waning,
            (_S, _C): -p.waning,
            (_S, _H): p.fatality * p.discharge - p.waning,
            (_V, _S): vaccination,
            (_V, _V): -leak * force - p.waning,
            (_E, _S): force,
            (_E, _V): leak * force,
            (_E, _E): -p.onset,
            (_I, _E): p.symptomatic * p.onset,
            (_I, _I): -p.recovery,
            (_C, _E): (1 - p.symptomatic) * p.onset,
            (_C, _I): (1 - p.severity) * p.recovery,
            (_C, _C): -p.clearance,
            (_H, _I): p.severity * p.recovery,
            (_H, _H): -p.discharge,
        }
        jacobian = np.zeros((_UNKNOWNS, groups, _UNKNOWNS, groups))
        ages = np.arange(groups)
        for (row, column), slopes in within_groups.items():
            jacobian[row, ages, column, ages] = slopes

        by_force = {_S: -y[_S], _V: -leak * y[_V], _E: y[_S] + leak * y[_V]}
        for row, slopes in by_force.items():
            between_groups = slopes[:, None] * mixing
            jacobian[row, :, _I] += between_groups
            jacobian[row, :, _C] += p.shedding * between_groups
        return jacobian.reshape(unknowns.size, unknowns.size)
