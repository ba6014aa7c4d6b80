"""Names that a model shares with episweep itself.

A model may call its things `R0`, `Rt`, `incidence` or `peak_I`, and they stay its own. Only a few names cannot stand
in a cube at all.
"""

from collections.abc import Collection

from .definition import Definition

LONGEST_NAME = 100  # characters
# What any cube may hold of its own, as a dimension or a variable.
KEPT_BY_CUBES = ("time", "parameter", "status", "solver", "sample")
_NO_AXIS_OF_A_GRID = ("scenario", "row")  # the axes of [scenarios] and of a [table]
_ROOM_FOR_AN_ENDING = 10  # characters


def usable_name(name: str, taken: Collection[str]) -> str:
    """The identifier itself if it can name a state, a parameter and an observable, and otherwise a substitute.

    That is `time_` for `time` and `x_` for `_x`, which an experiment's forgiving match still finds by the old name.

    taken: the model's other names, none of which a substitute may be.
    """
    if name not in KEPT_BY_CUBES + _NO_AXIS_OF_A_GRID and not name.startswith("_") and len(name) <= LONGEST_NAME:
        return name
    stem = name.lstrip("_")[: LONGEST_NAME - _ROOM_FOR_AN_ENDING]
    if not stem[:1].isalpha():
        stem = f"x{stem}"
    substitute = f"{stem}_"
    number = 1
    while substitute in taken:
        number += 1
        substitute = f"{stem}_{number}"
    return substitute


def is_effective_number(model: Definition, subject: object) -> bool:
    """Whether a subject is the `Rt` that follows from the new infections, and not a model's own of that name."""
    return subject == "Rt" and "Rt" not in model.states and "Rt" not in model.observables
