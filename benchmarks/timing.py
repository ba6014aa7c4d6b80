"""How speeds are taken. Noise on a shared machine only ever adds time, so the best of several counts."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

REPEATS = 3
_MOST_ROUNDS = 4
_RACE_SECONDS = 15.0  # no further round begins after this


@dataclass(frozen=True)
class Measured:
    """One method's speed, in cells a second.

    again: measures the speed once more.
    error: as a share of the promise.
    """

    label: str
    per_second: float
    again: Callable[[], float]
    error: float = math.nan


def race(*entrants: Measured) -> list[Measured]:
    """Each one with its best speed, after some more rounds. They take turns, since a shared machine's speed drifts."""
    best = list(entrants)
    began = time.perf_counter()
    for _ in range(_MOST_ROUNDS):
        for place, entrant in enumerate(best):
            best[place] = replace(entrant, per_second=max(entrant.per_second, entrant.again()))
        if time.perf_counter() - began > _RACE_SECONDS:
            break
    return best


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_seconds(work: Callable[[], object]) -> float:
    return min(seconds_of(work) for _ in range(REPEATS))
