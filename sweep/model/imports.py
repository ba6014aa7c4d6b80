"""Imported infection: cases that arrive while nobody is infected.

Such a model has no disease-free state, so its R0 is that of the same model without the imports. This module finds the
parameters that switch them off. The choice is a convention, so the run names them in a note.

Several parameters may do. In `travel * (abroad - I)`, either of the two ends the imports when it is 0, but `travel`
also takes cases away, and so belongs to R0. The search therefore prefers the parameters that disturb the least.
"""

import functools
from collections.abc import Collection

import numpy as np

from .equations import Equations, Values
from .probing import Probe, ordinary_values
from .structure import Structure


def zeroed(values: Values, names: Collection[str]) -> Values:
    """`values`, with those parameters at 0."""
    return values | {name: np.zeros(np.shape(values[name])) for name in names}


def importing(probe: Probe) -> np.ndarray:
    """A mask of the infected states that are seen to fill at an ordinary point without infection."""
    rates = _rates_without_infection(probe, probe.p)
    return probe.equations.infected & (abs(rates) > 0)


def _rates_without_infection(probe: Probe, p: Values) -> np.ndarray:
    infection_free = np.where(probe.equations.infected, 0.0, probe.point)
    return probe.equations.evaluate(infection_free, p, probe.t)["rates"]


def import_parameters(equations: Equations, values: Values, varying: Collection[str]) -> list[str]:
    """The parameters that remove imports when they are 0, and leave transmission, recovery and births in place.

    Empty if there are no imports, or if they are written as plain numbers.
    """
    probe = Probe(equations, ordinary_values(equations.model.parameters, values, varying))
    if not importing(probe).any():
        return []
    trial = _Trial(probe, values, varying)

    all_imports = trial.inflow([])
    candidates = []
    for name in equations.defaults:
        if trial.inflow([name]) < all_imports and trial.is_harmless(name):
            candidates.append(name)

    chosen: list[str] = []
    for name in sorted(candidates, key=trial.disturbance):
        if trial.inflow([*chosen, name]) < trial.inflow(chosen):
            chosen.append(name)

    # One that only scales the imports, as an efficacy does, is not needed beside one that removes them.
    for name in list(chosen):
        others = [other for other in chosen if other != name]
        if trial.inflow(others) == trial.inflow(chosen):
            chosen = others
    return chosen if trial.inflow(chosen) == 0 else []


class _Trial:
    """Tells what becomes of a model when some of its parameters are set to 0."""

    def __init__(self, probe: Probe, values: Values, varying: Collection[str]) -> None:
        self._probe = probe
        self._values = values
        self._varying = set(varying)
        self._infected = probe.equations.infected
        self._whole = self._structure([])

    def _structure(self, names: list[str]) -> Structure:
        return Structure(self._probe.equations, zeroed(self._values, names), self._varying - set(names))

    @functools.cached_property
    def _flows(self) -> tuple[np.ndarray, np.ndarray]:
        return self._probe.linear_flows(self._probe.p)

    def inflow(self, names: list[str]) -> float:
        """The imports that are left without these parameters, at the ordinary point."""
        rates = _rates_without_infection(self._probe, zeroed(self._probe.p, names))
        return float(abs(rates[self._infected]).sum())

    def disturbance(self, name: str) -> float:
        """How much else changes without the parameter.

        Positive if switching it off changes transmission, or keeps cases for longer, as a rate of travel does.
        Negative if it also ends arrivals that come in proportion to the cases, as when those who leave are replaced.
        """
        new, moved = self._flows
        new_after, moved_after = self._probe.linear_flows(zeroed(self._probe.p, [name]))
        change = abs(new_after - new).sum() + (moved_after - moved).sum()
        return float(np.nan_to_num(change, nan=np.inf))

    def is_harmless(self, name: str) -> bool:
        """Whether births, transmission and the course of an infection all remain without the parameter."""
        whole = self._whole
        without = self._structure([name])
        still_supplied = (without.supplied == whole.supplied)[~self._infected].all()

        new, _ = self._flows
        is_infectious = (new > 0).any(axis=0)
        still_infects = without.infects[:, is_infectious].any(axis=0).all()

        moves = whole.feeds & ~whole.infects
        lost_moves = moves & ~without.feeds
        still_moves = not lost_moves[np.ix_(self._infected, self._infected)].any()
        return bool(still_supplied and still_infects and still_moves)
