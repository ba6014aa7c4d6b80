"""`Searcher`: what the engine needs of a search, and how the other outputs follow from what it finds."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sweep.evaluator import Arrays, Evaluator
from sweep.kernel.derived.handover import with_gaps


class Found(NamedTuple):
    """What a search found in some cells, which lie along the first axis.

    values: (cell, free). NaN where there is no answer; the status then says why.
    results: by the name of each of the search's `Result`s.
    """

    values: np.ndarray
    status: np.ndarray
    results: Arrays


class Searcher(ABC):
    """Any number of threads may call it at once.

    A cell's result must depend only on its inputs and its number, and not on the cells that are searched with it.

    evaluators: all that it uses, so that they can be compiled beforehand and named in the cube.
    audited: one of them whose series at the reports the audit is to check, if there is such a one.
    tile: the number of cells that are best searched together.
    folder: where a slow search may keep what it has reached within a cell, if the run has such a place.
    versions: of any library that only this search uses, for the cube's record.
    """

    evaluators: list[Evaluator]
    audited: Evaluator | None = None
    tile: int
    folder: Path | None = None
    versions: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def find(self, rows: np.ndarray, cells: np.ndarray) -> Found:
        """rows: (cell, input), without the free ones. cells: their numbers in the cube."""

    def points_to_audit(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """(cell, free): where the audit checks the model's outputs. A slow search may give points near its answers."""
        return self.find(rows, cells).values


def at_what_is_found(searcher: Searcher, evaluator: Evaluator, rows: np.ndarray, cells: np.ndarray) -> Arrays:
    """The search's results, and the evaluator's at the values that it found."""
    found = searcher.find(rows, cells)
    has_values = np.isfinite(found.values).all(axis=1)
    outputs = evaluator.evaluate(np.hstack([rows, found.values])[has_values])
    results = {name: with_gaps(values, has_values) for name, values in outputs.items()}
    results["status"] = np.maximum(results["status"], found.status).astype(np.int8)
    return results | found.results
