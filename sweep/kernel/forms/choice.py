"""Whether a run compiles general kernels or special ones.

Their results differ by round-off, which can change the solver's steps. So the choice depends on nothing but the
experiment: not on the cache, the machine, or the share of the cells that a task has.
"""

import functools
import typing
from dataclasses import replace

from sweep.experiment.kinds import StageName
from sweep.experiment.problem import Problem

from ..derived import handover
from ..stages import Stage
from ..steady.conventions import steady_outputs
from .form import Form
from .general import general_form
from .opening import open_names, open_names_at_rest
from .special import read_by

# The work from which a sweep is long: its cells, times the numbers in the model's states and parameters, times one more
# than the trajectory's directions. It is about half a second of solving on two cores. General kernels are some 5 to
# 30% slower and compile only a little sooner, so they gain mostly if a value is changed afterwards.
_LONG_SWEEP = 2**23


def is_long(problem: Problem, cells: int) -> bool:
    """Whether a sweep of so many cells gets special kernels."""
    numbers = sum(declared.value.size for declared in problem.space.targets.declared.values())
    tangents = len(read_by("trajectory", problem).request.directions)
    return cells * numbers * (1 + tangents) >= _LONG_SWEEP


class Forms:
    """The forms of a problem's stages. `general` says whether general ones are wanted."""

    def __init__(self, problem: Problem, general: bool) -> None:
        self._problem = problem
        self._general = general

    def of(self, stage: Stage) -> list[Form]:
        """The form that is wanted, followed by the special one if that is another."""
        if stage.name != handover.STAGE and stage.problem.space.derived:
            stage = replace(stage, problem=handover.receiving(stage.problem))
        if stage.name not in typing.get_args(StageName):
            return [Form(stage)]  # it has a kernel of its own, which may read anything
        special = replace(stage, problem=read_by(stage.name, stage.problem))
        if not self._general:
            return [Form(special)]
        names = self._open_at_rest if steady_outputs(special.problem) else open_names(self._problem)
        return [general_form(special, names), Form(special)]

    @functools.cached_property
    def _open_at_rest(self) -> set[str]:
        return open_names_at_rest(self._problem)
