"""One `Compartments` for all the stages that see a model alike.

JAX keeps the trace of a jitted function, and that of its derivative, for each `Compartments` that it was called with.
So the disease-free state is traced once for R0, the equilibria and their second tries together.
"""

import functools
from dataclasses import dataclass, field, replace

from sweep.experiment.digest import digest_of
from sweep.experiment.problem import Problem, Request
from sweep.model.equations import Equations

from .compartments import Compartments

_VIEWS_KEPT = 4


@dataclass(frozen=True)
class _View:
    """Equal to another if their problems have the same contents, and the very same recording of the model."""

    problem: Problem = field(compare=False)
    equations: Equations
    digest: str


def shared_compartments(problem: Problem, may_be_sparse: bool = False) -> Compartments:
    """They are built from the model, its fixed values and the names of what varies, and so can depend on no more."""
    space = replace(problem.space, inputs=[], moved_elsewhere=tuple(sorted(problem.varying)))
    bare = Problem(space, Request([], [], []))
    view = _View(bare, problem.model.equations, digest_of(bare))

    parts = _built(view, may_be_sparse=True)
    if parts.is_sparse and not may_be_sparse:
        return _built(view, may_be_sparse=False)
    return parts


@functools.lru_cache(maxsize=_VIEWS_KEPT)
def _built(view: _View, may_be_sparse: bool) -> Compartments:
    return Compartments(view.problem, may_be_sparse)
