"""`Draft`: an experiment while its sections are being resolved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sweep.model.targets import Target, Targets

from .calendar import Calendar
from .derivation import Derivation
from .problem import Change, Output, Pulse, Quantity, Span
from .search import Free
from .spec import Axis, Sample

if TYPE_CHECKING:
    from .sections.cluster import Cluster
    from .sections.solver import Solver
    from .sections.storage import Storage


@dataclass
class Draft:
    """Each section reads what earlier ones have put here, and adds its own part. `Problem` explains most fields.

    folder: where the experiment's relative paths start.
    notes: what the user should know, though it is no error.
    reading: what was passed over in each file that was read. That is information, and no warning.
    """

    folder: Path
    notes: list[str]
    reading: list[str] = field(default_factory=list)

    # The model, with everything in it that can be set. The first section provides it.
    targets: Targets = field(init=False)
    # The values under [parameters], and every value by name as it is where nothing varies it.
    fixed: dict[Target, np.ndarray] = field(default_factory=dict)
    base: dict[str, np.ndarray] = field(default_factory=dict)

    # What differs from cell to cell.
    axes: list[Axis] = field(default_factory=list)
    sample: Sample | None = None
    free: list[Free] = field(default_factory=list)  # what each cell searches for
    named_by_fit: set[str] = field(default_factory=set)  # the parameters that a fit reads as a spread or a share

    # What each cell works out: with the names that it adds, and the least and greatest value seen of each target.
    derived: Derivation = field(default_factory=Derivation)
    new_names: list[str] = field(default_factory=list)
    derived_extents: dict[Target, np.ndarray] = field(default_factory=dict)

    # What is computed. Add an output with `asking.ask_for`, which sees to its name.
    outputs: list[Output] = field(default_factory=list)
    differentiated: list[str] = field(default_factory=list)
    directions: list[Target] = field(default_factory=list)
    levels: dict[str, Quantity] = field(default_factory=dict)
    bifurcation: Target | None = None
    # For a section that comes before [derived], and yet reads outputs: what it does once those are known.
    after_outputs: list[Callable[[], None]] = field(default_factory=list)
    read_by_search: list[Target] = field(default_factory=list)

    # What happens over time. Add a change with `sections.changes.add_change`, which checks it.
    calendar: Calendar = field(default_factory=Calendar)  # known to every section after the model's
    time: Span = field(default_factory=Span)
    period: float | None = None
    changes: list[Change] = field(default_factory=list)
    pulses: list[Pulse] = field(default_factory=list)

    # How it is run and stored. Their sections set these for every experiment.
    solver: Solver = field(init=False)
    storage: Storage = field(init=False)
    cluster: Cluster = field(init=False)
