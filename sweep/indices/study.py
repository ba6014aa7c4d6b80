"""What the estimators need to know of a sample, all of it read from the cube."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sweep.experiment.spec import runs_per_point

# Each estimate is (factor, column), or (factor, factor, column) for second order.
Estimates = dict[str, np.ndarray]


@dataclass(frozen=True)
class Study:
    settings: dict[str, Any]  # the resolved [sample] section
    inputs: np.ndarray  # (run, factor)

    @property
    def labels(self) -> list[str]:
        return list(self.settings["factors"])

    @property
    def groups(self) -> list[str]:
        membership = {label: name for name, labels in self.settings["groups"].items() for label in labels}
        return [membership.get(label, label) for label in self.labels]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.groups))

    @property
    def runs_per_group(self) -> int:
        """The runs that an estimator uses together, and that can only be dropped together."""
        return len(self.inputs) if self.settings["method"] == "fast" else len(self.inputs) // self.n

    @property
    def n(self) -> int:
        return len(self.inputs) // runs_per_point(
            self.settings["method"], self.settings["second_order"], len(self.names)
        )

    @property
    def z(self) -> float:
        """Half of a confidence interval, in standard errors."""
        return float(special.ndtri(0.5 + self.settings["confidence"] / 2))
