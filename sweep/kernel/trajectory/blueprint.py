"""What a trajectory solve looks like for a problem, as far as that is the same in every cell.

It is worked out once, before any cell's inputs are known. What is tracked follows from the `tracks` of each output's
kind, so nothing here names a kind.
"""

import math

import numpy as np

from sweep.experiment.kinds import Tracks
from sweep.experiment.problem import Course, Output, Problem
from sweep.model.dependence import STATE, Role
from sweep.model.naming import is_effective_number
from sweep.model.targets import Target

from ..steady.compartments import Compartments
from .boundaries import Boundaries
from .own_switches import CONDITIONS, Switched
from .tangents import plan_tangents
from .timeline import Timeline

# The one subject that is not among the model's own functions. It is an eigenvalue, which the steady kernel finds.
RT = "Rt"


def subjects_of(outputs: list[Output]) -> list[str]:
    """The subjects of these outputs, each once, in the order in which they first appear."""
    return list(dict.fromkeys(str(output.subject) for output in outputs))


def _gliding(problem: Problem) -> set[str]:
    """The parameters that follow the straight lines of a table, if an event may wait for one to pass a level."""
    if not problem.model.events:
        return set()
    changes = problem.interventions.changes
    return {change.target.name for change in changes if isinstance(change.amount, Course) and change.amount.linear}


class Blueprint:
    """The outputs of the trajectory stage, the rows and columns of z, and what can switch or jump.

    integrated: the subjects that have a running total. Their elements are the last `total_columns` of z.
        Those for `intervals` come last, and so a subject may be there twice.
    interval_columns: a mask over z of the totals for `intervals`.
    tape: the most steps that are kept for reverse mode, or 0 in forward mode.
    directions: what outputs are differentiated to by tangents; empty if no output of this stage is.
    tangents: one for each row of z after the first.
    switched: the model's rates and the subjects, as the solver evaluates them.
    has_hidden_events: whether a condition may turn at no switch and no boundary, as `floor(y.I) == 3` does.
    """

    def __init__(self, problem: Problem, tape: int = 0) -> None:
        self.problem = problem
        self.tape = tape
        self.equations = problem.model.equations
        self.outputs = problem.request.of_stage("trajectory")
        self.subjects = list(dict.fromkeys(subjects_of(self.outputs) + problem.interventions.subjects))
        self.series = self.tracking(Tracks.saved_times)

        self._totalled = subjects_of(self.tracking(Tracks.integral))
        self.integrated = self._totalled + subjects_of(self.tracking(Tracks.interval))
        self.total_columns = sum(self._elements(subject) for subject in self.integrated)
        self.columns = self.equations.size + self.total_columns
        self.interval_columns = np.arange(self.columns) >= self._first_column(len(self._totalled))

        self.directions: list[Target] = []
        if not tape and any(self.is_differentiated(output) for output in self.outputs):
            self.directions = problem.request.directions
        self.tangents = plan_tangents(problem, self.directions)
        self.rows = 1 + len(self.tangents)

        self.of_model = [subject for subject in self.subjects if not is_effective_number(problem.model, subject)]
        self.switched = Switched(self.equations, self.of_model, with_boundaries=True, gliding=_gliding(problem))
        self.timeline = Timeline(problem, self.switched)
        self.boundaries = Boundaries(problem, self.switched, self.timeline)
        self.jumps_in_time = Role.jump_in_time in self.switched.survey.roles
        self.jumps_with_state = Role.jump_with_state in self.switched.survey.roles
        self.has_events = self.switched.has_events
        self.has_hidden_events = False
        if self.has_events:
            conditions = self.switched.depends_on(CONDITIONS)
            may_hide_in_time = conditions.degree and self.switched.survey.hidden_jumps
            self.has_hidden_events = STATE in conditions.names or bool(may_hide_in_time)
        self.has_switches = self.jumps_in_time or self.timeline.size > 0 or self.has_hidden_events

        self.compartments: Compartments | None = None
        if RT in self.subjects and RT not in self.of_model:
            self.compartments = Compartments(problem)

    def tracking(self, tracks: Tracks) -> list[Output]:
        """The outputs that need any of `tracks`."""
        return [output for output in self.outputs if output.kind.tracks & tracks]

    def is_differentiated(self, output: Output) -> bool:
        return output.name in self.problem.request.differentiated

    @property
    def varies_in_time(self) -> bool:
        """Whether a rate or a subject reads the time, other than in a switch that the timeline holds."""
        return any(result.degree for result in self.switched.survey.results)

    @property
    def timed_extremes(self) -> list[str]:
        """The subjects for which the time of a peak or a minimum must be accurate.

        A peak's derivative is read at the peak's time, so that time can matter even if it is no output.
        """
        extremes = self.tracking(Tracks.maximum | Tracks.minimum)
        return subjects_of([output for output in extremes if output.kind.is_time or self.is_differentiated(output)])

    def columns_of_total(self, subject: str) -> slice:
        """Where in z the running total of a subject lies."""
        position = self._totalled.index(subject)
        return slice(self._first_column(position), self._first_column(position + 1))

    def columns_of_interval(self, subject: str) -> slice:
        """Where in z the subject's integral since the last saved time lies."""
        position = self.integrated.index(subject, len(self._totalled))
        return slice(self._first_column(position), self._first_column(position + 1))

    def _first_column(self, position: int) -> int:
        """That of the subject at this position in `integrated`."""
        return self.equations.size + sum(self._elements(earlier) for earlier in self.integrated[:position])

    def _elements(self, subject: str) -> int:
        return math.prod(self.problem.subject_shape(subject))
