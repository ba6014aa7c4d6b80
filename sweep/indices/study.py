"""What an estimator is given, and what it returns. All of it is read from the cube, so no model is needed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep.experiment.sections.sample import SampleKeys
from sweep.experiment.spec import Sample

# By the name of an index, such as "ST". Each is (factor, column), or (factor, factor, column) for second order.
# With groups, "factor" runs over `Sample.names`.
Estimates = dict[str, np.ndarray]


@dataclass(frozen=True)
class Study:
    """A sample, and the inputs of those of its runs that are analysed: (run, factor).

    dimension: that of the cube along which the runs lie. It is "row" where a table's rows stand for the sample.
    """

    sample: Sample
    inputs: np.ndarray
    dimension: str = "sample"

    @property
    def is_of_table(self) -> bool:
        return self.dimension != "sample"

    @property
    def settings(self) -> SampleKeys:
        return self.sample.settings

    @property
    def n(self) -> int:
        """The number of points. It is not `settings.n` if the sample has grown, or if points were dropped."""
        return len(self.inputs) // self.sample.runs_per_point

    @property
    def index_names(self) -> list[str]:
        return self.sample.method.index_names(self.settings.second_order)

    @property
    def drops_failed_runs(self) -> bool:
        """Whether the user asked to go on without failed runs, in place of a refusal."""
        return self.settings.on_failure == "drop"

    @property
    def z(self) -> float:
        """Half of a confidence interval, in standard errors: 1.96 for 95%."""
        return float(special.ndtri(0.5 + self.settings.confidence / 2))


class Responses(NamedTuple):
    """What the runs gave, for some columns.

    values: (run, column).
    derivatives: (run, column, factor), if the method needs them.
    """

    values: np.ndarray
    derivatives: np.ndarray | None = None
