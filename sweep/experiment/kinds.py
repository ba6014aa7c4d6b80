"""The table of output kinds: what each is called, how it is described, and how accurate it must be.

A *kind* is an output's name without its subject: `peak_I` and `peak_S` are both of the kind `peak`. The other layers
read what they need from this table, so a new kind takes an entry here and one function in its stage of the kernel.
`ByKind` connects such functions to the table. CONTRIBUTING.md has a worked example.
"""

from dataclasses import dataclass, replace
from enum import Enum, Flag, IntEnum, auto
from typing import Literal

from sweep.base.status import Regime

from .registry import Function, Registry

StageName = Literal["trajectory", "threshold", "equilibrium", "bifurcation", "derived"]


class Of(Enum):
    """What follows the kind in an output's name."""

    nothing = auto()  # R0
    subject = auto()  # a state or an observable: peak_I
    parameter = auto()  # critical_beta
    derived = auto()  # an entry of [derived], whose name stands alone: beta


class Unit(Enum):
    """How an output's unit follows from those of its subject and of the model's time."""

    of_subject = auto()
    summed_over_time = auto()  # the subject's, times the time unit
    moment = auto()  # the time unit with its origin, as in "days since the first case"
    duration = auto()
    rate = auto()  # 1 / time
    ratio = auto()  # "1"
    none = auto()


class Tracks(Flag):
    """What the solver must keep of a subject, for a trajectory output to be read off afterwards.

    It also tells the step control where the subject has to be accurate.
    """

    nothing = 0
    saved_times = auto()
    end = auto()
    integral = auto()  # up to the end; with `saved_times`, up to each of those
    interval = auto()  # with `saved_times`: the integral from each of those to the next
    maximum = auto()  # with its time
    minimum = auto()  # with its time
    excess = auto()  # the time spent above the level in [outputs.levels]


# An integral that leaves out the run's beginning is stored as 0 below this size. In a trough deeper than 1e-100 the
# solver carries stand-ins for the states, and integrals are fed by those.
SMALLEST_LATE_INTEGRAL = 1e-80


@dataclass(frozen=True)
class Promise:
    """The largest error at default settings. docs/cubes.md states these to users, and the audit judges by them.

    measure: what the error is divided by. "relative" takes the value's size, "absolute" takes 1 or that size if it is
        larger, "of the population" takes the sum of all states, "of its largest" takes the largest size in a series,
        and "time" takes one time unit.
    least_size: a relative error is measured against at least this, for values that may pass through zero.
    """

    limit: float
    measure: Literal["relative", "absolute", "of the population", "of its largest", "time"]
    least_size: float = 0.0


@dataclass(frozen=True)
class Accuracy:
    """The promises for an output and for its sensitivity index, and the solver's tolerances that keep them.

    The tolerances are defaults of [solver] rtol, found with `scripts/benchmark accuracy`. A run takes the tightest
    that any of its outputs has. They are None where nothing is integrated.
    """

    value: Promise
    index: Promise
    rtol: float | None = None
    rtol_if_differentiated: float | None = None


# The solver is most accurate at the ends of its steps. A value that is read between them, wherever it falls, needs a
# tighter tolerance. The derivative of a time divides by a slope or a curvature, which magnifies the error again.
_RTOL = 1e-6
_RTOL_BETWEEN_STEPS = 4e-7
_RTOL_FOR_SLOPE_OF_TIME = 1e-7

_OF_SIZE = Promise(1e-5, "relative")
_OF_POPULATION = Promise(1e-6, "of the population")
_OF_LARGEST = Promise(1e-5, "of its largest")
_OF_TIME = Promise(0.01, "time")
_OF_INDEX = Promise(1e-4, "absolute")
_OF_TIME_INDEX = Promise(1e-3, "absolute")
_OF_ROOT_INDEX = Promise(1e-9, "absolute")

_AS_A_PEAK = Accuracy(_OF_SIZE, _OF_INDEX, _RTOL, _RTOL)
_AS_A_FINAL_STATE = Accuracy(_OF_POPULATION, _OF_INDEX, _RTOL, _RTOL)
_AS_A_STATE_ON_THE_WAY = Accuracy(_OF_POPULATION, _OF_INDEX, _RTOL_BETWEEN_STEPS, _RTOL_BETWEEN_STEPS)
_AS_A_SUM_ON_THE_WAY = Accuracy(_OF_LARGEST, _OF_INDEX, _RTOL_BETWEEN_STEPS, _RTOL_BETWEEN_STEPS)
_AS_A_PEAK_TIME = Accuracy(_OF_TIME, _OF_TIME_INDEX, _RTOL, _RTOL_FOR_SLOPE_OF_TIME)
_AS_A_CROSSING = Accuracy(_OF_TIME, _OF_TIME_INDEX, _RTOL_BETWEEN_STEPS, _RTOL_FOR_SLOPE_OF_TIME)
# Newton's method finds these to nearly full precision.
_AS_A_ROOT = Accuracy(Promise(1e-9, "relative"), _OF_ROOT_INDEX)
_AS_A_SIGNED_ROOT = Accuracy(Promise(1e-9, "relative", least_size=1e-5), _OF_ROOT_INDEX)


@dataclass(frozen=True)
class Kind:
    """One row of the table.

    name: part of the public interface, and stored in cubes as `sweep_kind`.
    stage: the kernel that computes it.
    long_name: for the cube and for labels in pictures; `{}` stands for the subject.
    flags: the meanings of its values, if it is a category and not a number.
    """

    name: str
    stage: StageName
    of: Of
    long_name: str
    unit: Unit
    accuracy: Accuracy
    tracks: Tracks = Tracks.nothing
    differentiable: bool = True
    flags: type[IntEnum] | None = None

    @property
    def is_series(self) -> bool:
        """Whether it has a value at each saved time, and so is asked for under `series`."""
        return Tracks.saved_times in self.tracks

    @property
    def is_time(self) -> bool:
        """Whether it is a moment or a stretch of the run."""
        return self.accuracy.value.measure == "time"


_TABLE = (
    Kind(
        name="derived",
        stage="derived",
        of=Of.derived,
        long_name="{}",
        unit=Unit.of_subject,
        accuracy=_AS_A_ROOT,
    ),
    Kind(
        name="series",
        stage="trajectory",
        of=Of.subject,
        long_name="{}",
        unit=Unit.of_subject,
        accuracy=_AS_A_STATE_ON_THE_WAY,
        tracks=Tracks.saved_times,
    ),
    Kind(
        name="new",
        stage="trajectory",
        of=Of.subject,
        long_name="{} summed since the last saved time",
        unit=Unit.summed_over_time,
        accuracy=_AS_A_SUM_ON_THE_WAY,
        tracks=Tracks.saved_times | Tracks.interval,
    ),
    Kind(
        name="cumulative",
        stage="trajectory",
        of=Of.subject,
        long_name="{} summed so far",
        unit=Unit.summed_over_time,
        accuracy=_AS_A_SUM_ON_THE_WAY,
        tracks=Tracks.saved_times | Tracks.integral,
    ),
    Kind(
        name="final",
        stage="trajectory",
        of=Of.subject,
        long_name="{} at the end",
        unit=Unit.of_subject,
        accuracy=_AS_A_FINAL_STATE,
        tracks=Tracks.end,
    ),
    Kind(
        name="min",
        stage="trajectory",
        of=Of.subject,
        long_name="lowest {}",
        unit=Unit.of_subject,
        accuracy=_AS_A_STATE_ON_THE_WAY,
        tracks=Tracks.minimum,
    ),
    Kind(
        name="peak",
        stage="trajectory",
        of=Of.subject,
        long_name="peak of {}",
        unit=Unit.of_subject,
        accuracy=_AS_A_PEAK,
        tracks=Tracks.maximum,
    ),
    Kind(
        name="peak_time",
        stage="trajectory",
        of=Of.subject,
        long_name="time of the peak of {}",
        unit=Unit.moment,
        accuracy=_AS_A_PEAK_TIME,
        tracks=Tracks.maximum,
    ),
    Kind(
        name="total",
        stage="trajectory",
        of=Of.subject,
        long_name="{} summed over time",
        unit=Unit.summed_over_time,
        accuracy=_AS_A_PEAK,
        tracks=Tracks.integral,
    ),
    Kind(
        name="time_above",
        stage="trajectory",
        of=Of.subject,
        long_name="time with {} above its level",
        unit=Unit.duration,
        accuracy=_AS_A_CROSSING,
        tracks=Tracks.excess,
    ),
    Kind(
        name="R0",
        stage="threshold",
        of=Of.nothing,
        long_name="basic reproduction number",
        unit=Unit.ratio,
        accuracy=_AS_A_ROOT,
    ),
    Kind(
        name="critical",
        stage="threshold",
        of=Of.parameter,
        long_name="{} at which R0 = 1",
        unit=Unit.of_subject,
        accuracy=_AS_A_ROOT,
    ),
    Kind(
        name="dfe",
        stage="threshold",
        of=Of.subject,
        long_name="{} at the disease-free equilibrium",
        unit=Unit.of_subject,
        accuracy=_AS_A_ROOT,
    ),
    Kind(
        name="dfe_growth_rate",
        stage="threshold",
        of=Of.nothing,
        long_name="growth rate at the disease-free equilibrium",
        unit=Unit.rate,
        accuracy=_AS_A_SIGNED_ROOT,
    ),
    Kind(
        name="endemic",
        stage="equilibrium",
        of=Of.subject,
        long_name="{} at the endemic equilibrium",
        unit=Unit.of_subject,
        accuracy=_AS_A_ROOT,
    ),
    Kind(
        name="unstable_endemic",
        stage="equilibrium",
        of=Of.subject,
        long_name="{} at the unstable endemic equilibrium",
        unit=Unit.of_subject,
        accuracy=_AS_A_ROOT,
    ),
    Kind(
        name="endemic_growth_rate",
        stage="equilibrium",
        of=Of.nothing,
        long_name="growth rate at the endemic equilibrium",
        unit=Unit.rate,
        accuracy=_AS_A_SIGNED_ROOT,
    ),
    Kind(
        name="endemic_period",
        stage="equilibrium",
        of=Of.nothing,
        long_name="period of oscillations around the endemic equilibrium",
        unit=Unit.duration,
        accuracy=_AS_A_ROOT,
    ),
    Kind(
        name="regime",
        stage="equilibrium",
        of=Of.nothing,
        long_name="long-run behaviour",
        unit=Unit.none,
        accuracy=_AS_A_ROOT,
        differentiable=False,
        flags=Regime,
    ),
    Kind(
        name="bifurcation_a",
        stage="bifurcation",
        of=Of.nothing,
        long_name="centre-manifold coefficient a",
        unit=Unit.none,
        accuracy=_AS_A_SIGNED_ROOT,
    ),
    Kind(
        name="bifurcation_b",
        stage="bifurcation",
        of=Of.nothing,
        long_name="centre-manifold coefficient b",
        unit=Unit.none,
        accuracy=_AS_A_SIGNED_ROOT,
    ),
    Kind(
        name="fold_R0",
        stage="bifurcation",
        of=Of.nothing,
        long_name="R0 below which no endemic state exists",
        unit=Unit.ratio,
        accuracy=_AS_A_ROOT,
    ),
)
KINDS = {kind.name: kind for kind in _TABLE}

# What takes the place of these kinds where [time] period is set. They then rest on an integration over the period.
_AS_A_SEASONAL_ROOT = Accuracy(Promise(1e-6, "relative"), Promise(1e-5, "absolute"))
SEASONAL_KINDS = {
    "R0": replace(KINDS["R0"], long_name="seasonal basic reproduction number", accuracy=_AS_A_SEASONAL_ROOT),
    "critical": replace(KINDS["critical"], long_name="{} at which the seasonal R0 = 1", accuracy=_AS_A_SEASONAL_ROOT),
    "derived": replace(KINDS["derived"], accuracy=_AS_A_SEASONAL_ROOT),
}


class ByKind(Registry[Function]):
    """The functions that compute one stage's kinds, one for each. Asking for a kind that has none raises.

    READERS = ByKind[Reader]("trajectory", module=__name__)

    @READERS.register("peak")
    def _peak(solved, subject): ...

    READERS[output.kind](solved, subject)
    """

    noun = "kind"
    verb = "computes"

    def __init__(self, stage: StageName, module: str) -> None:
        super().__init__(module)
        self._stage = stage

    def check_name(self, name: str) -> None:
        if name not in KINDS or KINDS[name].stage != self._stage:
            raise LookupError(f'"{name}" is no kind of the {self._stage} stage. Add it to the table in {__name__}.')
