"""Ranges, mean indices and counts of statuses, gathered as the cells stream by."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.base.status import Status

from .layout import Layout


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Tally:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        kinds = {name: variable.attrs.get("sweep_kind") for name, variable in layout.variables.items()}
        self.ranges = {
            name: [math.nan, math.nan] for name, kind in kinds.items() if kind not in (None, "index", "derivative")
        }
        self.indices = {
            name: np.zeros((3, layout.sizes["parameter"])) for name, kind in kinds.items() if kind == "index"
        }
        self.flags = {
            name: np.zeros(256, int) for name, variable in layout.variables.items() if "flag_values" in variable.attrs
        }
        self.first: dict[str, int] = {}

    def add(self, start: int, arrays: Mapping[str, np.ndarray]) -> None:
        for name, ends in self.ranges.items():
            ends[:] = (
                np.fmin(ends[0], np.fmin.reduce(arrays[name], None)),
                np.fmax(ends[1], np.fmax.reduce(arrays[name], None)),
            )
        for name, sums in self.indices.items():
            values = np.ascontiguousarray(arrays[name].reshape(-1, sums.shape[1]).T)
            known = np.isfinite(values)
            values = values if known.all() else np.where(known, values, 0)
            sums += known.sum(axis=1), values.sum(axis=1), abs(values).sum(axis=1)
        for name, counts in self.flags.items():
            counts += np.bincount(arrays[name].view(np.uint8), minlength=256)
        for status in Status:
            if status and self.flags["status"][status] and status.name not in self.first:
                self.first[status.name] = start + int(np.argmax(arrays["status"] == status))

    def _counts(self, name: str) -> dict[str, int]:
        attrs = self.layout.variables[name].attrs
        counts = zip(attrs["flag_meanings"].split(), self.flags[name][attrs["flag_values"]].tolist(), strict=True)
        return {meaning: count for meaning, count in counts if count}

    def _place(self, cell: int) -> str:
        layout = self.layout
        places = zip(layout.cell_dims, np.unravel_index(cell, layout.shape) if layout.shape else (), strict=True)
        labels = ((dim, layout.values[dim][k] if dim in layout.values else k) for dim, k in places)
        return ", ".join(
            f"{dim} = {label:.6g}" if isinstance(label, float) else f"{dim} = {label}" for dim, label in labels
        )

    def summary(self) -> dict[str, Any]:
        indices = {
            name.removesuffix("_index"): {
                str(label): {"mean": total / count, "mean_size": size / count}
                for label, (count, total, size) in zip(self.layout.values["parameter"], sums.T.tolist(), strict=True)
                if count
            }
            for name, sums in self.indices.items()
        }
        return {
            "cells": self.layout.cells,
            "ranges": {name: list(map(_finite, ends)) for name, ends in self.ranges.items()},
            "indices": indices,
            "flags": {name: self._counts(name) for name in self.flags},
            "first": {name: self._place(cell) for name, cell in self.first.items()},
        }
