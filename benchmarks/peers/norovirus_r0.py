"""R0 of `norovirus` with its four indices, by NumPy's batched `eig`.

The next-generation matrix is reduced by hand to one row and column for each age group, as in docs/models.md:

    K = β (1−φ) diag(s) c diag(d)

Here s is the susceptibility of a group without infection, and d the infectious days of one of its cases. With K's left
and right dominant eigenvectors u and v, scaled so that u·v = 1, the index of R0 to sₐ is uₐvₐ.
"""

from dataclasses import dataclass

import numpy as np

from ..problems.norovirus import Norovirus
from ..problems.probe import Results


def vaccinated_share(system: Norovirus, uptake: np.ndarray | float) -> np.ndarray:
    """Of each group, without infection."""
    vaccination = uptake * system.fixed.priority
    return vaccination / (vaccination + system.fixed.waning)


def next_generation(system: Norovirus, transmission: np.ndarray | float, susceptibility: np.ndarray) -> np.ndarray:
    """K, for one cell or with a first axis of cells."""
    p = system.fixed
    days_ill = p.symptomatic / p.recovery
    days_carrying = (1 - p.symptomatic * p.severity) / p.clearance
    infectious_contacts = p.contacts * (days_ill + p.shedding * days_carrying)
    return (transmission * susceptibility)[..., None] * infectious_contacts


@dataclass(frozen=True)
class BatchedEig:
    system: Norovirus
    batch: int

    @property
    def label(self) -> str:
        groups = self.system.groups
        return f"NumPy eig of the {groups} × {groups} matrix (batches of {self.batch})"

    def solve(self, cells: np.ndarray) -> Results:
        beta, hygiene, uptake, efficacy = cells.T[..., None]
        vaccinated = vaccinated_share(self.system, uptake)
        susceptibility = 1 - efficacy * vaccinated
        values, vectors = np.linalg.eig(next_generation(self.system, beta * (1 - hygiene), susceptibility))

        each = np.arange(len(cells))
        dominant = values.real.argmax(axis=1)
        right = vectors[each, :, dominant]
        unit = np.eye(self.system.groups)[dominant]
        left = np.linalg.solve(vectors.mT, unit[..., None])[..., 0]  # a row of the inverse, so that u·v = 1

        by_efficacy = -(left * right).real * efficacy * vaccinated / susceptibility
        indices = [
            np.ones(len(cells)),
            (-hygiene / (1 - hygiene))[:, 0],
            (by_efficacy * (1 - vaccinated)).sum(axis=1),
            by_efficacy.sum(axis=1),
        ]
        return {"R0": values.real[each, dominant], "R0_index": np.stack(indices, axis=1)}
