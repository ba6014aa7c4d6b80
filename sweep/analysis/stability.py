"""The local stability of one equilibrium, three ways: eigenvalues, Routh-Hurwitz and Gershgorin."""

import itertools
import operator
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg import null_space

_LARGEST_POLYNOMIAL = 16


def _hurwitz_determinants(coefficients: np.ndarray) -> list[Fraction]:
    """From Routh's table, in exact arithmetic: rates from 1e-5 to 1 would cancel in floats. Stops at a zero."""
    upper, lower = ([Fraction(c) for c in coefficients[k::2].tolist()] for k in (0, 1))
    pivots = []
    while lower:
        pivots.append(lower[0])
        if lower[0] == 0:
            break
        upper, lower = (
            lower,
            [
                a - upper[0] / lower[0] * b
                for a, b in itertools.zip_longest(upper[1:], lower[1:], fillvalue=Fraction(0))
            ],
        )
    return list(itertools.accumulate(pivots, operator.mul))


def _routh_hurwitz(eigenvalues: np.ndarray) -> dict[str, Any] | None:
    if len(eigenvalues) > _LARGEST_POLYNOMIAL:
        return None
    coefficients = np.atleast_1d(np.poly(eigenvalues)).real
    determinants = _hurwitz_determinants(coefficients)
    shown = [float(max(min(value, Fraction(1e308)), Fraction(-1e308))) for value in determinants]
    return {"coefficients": coefficients, "determinants": shown, "satisfied": all(value > 0 for value in determinants)}


def _gershgorin(slopes: np.ndarray, labels: list[str]) -> dict[str, Any]:
    centres = np.diagonal(slopes)
    rows, columns = (abs(slopes).sum(axis=axis) - abs(centres) for axis in (1, 0))
    discs = {
        label: {"centre": c, "row_radius": r, "column_radius": k}
        for label, c, r, k in zip(labels, centres, rows, columns, strict=True)
    }
    margin = 1e-12 * abs(centres)
    return {
        "discs": discs,
        "proves_stability": bool((centres + rows < -margin).all() or (centres + columns < -margin).all()),
    }


def local_stability(slopes: np.ndarray, conserved: np.ndarray, labels: list[str]) -> dict[str, Any]:
    """The eigenvalues are those of the system reduced by its conserved sums, whose projector is given."""
    basis = null_space(conserved, rcond=1e-6) if conserved.any() else np.eye(len(slopes))
    eigenvalues = np.array(
        sorted(np.linalg.eigvals(basis.T @ slopes @ basis).astype(complex), key=lambda z: (-z.real, -z.imag))
    )
    return {
        "stable": bool(eigenvalues[0].real < 0),
        "growth_rate": eigenvalues[0].real,
        "eigenvalues": [{"real": z.real, "imag": z.imag} for z in eigenvalues],
        "conserved_sums": len(slopes) - basis.shape[1],
        "routh_hurwitz": _routh_hurwitz(eigenvalues),
        "gershgorin": _gershgorin(slopes, labels),
    }
