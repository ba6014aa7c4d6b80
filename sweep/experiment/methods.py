"""The table of sampling methods: what each costs, what it accepts, and which global indices it gives.

The other layers read what they need from this table. A new method takes an entry here, a sampler in
`design/sampling.py` and an estimator in `indices/estimators.py`. `ByMethod` connects those functions to the table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .registry import Function, Registry


class Size(NamedTuple):
    """What the cost of a design, and the smallest n that it can have, depend on.

    groups: how many things get an index each. A factor that is in no group counts as one.
    """

    groups: int
    second_order: bool
    harmonics: int


def _one_run(size: Size) -> int:
    return 1


def _sobol_runs(size: Size) -> int:
    """Two independent draws, and a mixture of them for each group. Second order adds each mixture's opposite."""
    if size.second_order:
        return 2 + 2 * size.groups
    return 2 + size.groups


def _morris_runs(size: Size) -> int:
    """A path's start, and one step for each group."""
    return 1 + size.groups


def _fast_runs(size: Size) -> int:
    """Each factor has a search curve of its own, with n runs on it."""
    return size.groups


def _fast_least_n(size: Size) -> int:
    """SALib's bound, n > 4 M² for M harmonics. Below it, the other factors' highest frequency would be 0."""
    return 4 * size.harmonics**2 + 1


def _fast_warning(n: int, size: Size) -> str | None:
    """On each curve, the other factors share the whole frequencies from 1 to (n - 1) / (4 M²)."""
    enough = 4 * size.harmonics**2 * (size.groups - 1) + 1
    if n < enough:
        return f"n = {n} is too small to give each factor its own frequency. Use {enough} or more."
    return None


def _prcc_least_n(size: Size) -> int:
    """A regression on all factors and a constant, with two degrees of freedom to spare."""
    return size.groups + 3


@dataclass(frozen=True)
class SamplingMethod:
    """One row of the table.

    name: the value of [sample] method.
    runs_per_point: the sample has n times as many runs.
    indices: what it adds for an output Y, as Y_S1 and so on. Every method also gives a mean and quantiles.
    ranked_by: the one of `indices` by which summaries order the factors, and `ranking_label` what they call it.
    is_signed: whether that index has a direction, which summaries then show.
    least_n: a smaller n is refused.
    advised_n: a smaller n gets a note. It is a rule of thumb.
    warning: a further note about n, or None.
    can_grow: whether doubling n leaves the first runs as they are, so that `tolerance` and `max_n` can be used.
    can_drop_runs: whether the estimator still works without the points that have a failed run.
    independent_runs: which of a point's runs the mean and the quantiles are taken over. None means all.
    why_not_discrete: why it cannot take a factor with separate values. None if it can.
    discrete_warning: what such a factor does to its indices, if it does any harm.
    """

    name: str
    runs_per_point: Callable[[Size], int]
    indices: tuple[str, ...]
    ranked_by: str | None
    ranking_label: str
    advised_n: int
    is_signed: bool = False
    least_n: Callable[[Size], int] = lambda size: 2  # the fewest that have a spread
    warning: Callable[[int, Size], str | None] = lambda n, size: None
    needs_power_of_two: bool = False
    needs_derivatives: bool = False
    takes_groups: bool = False
    takes_second_order: bool = False
    can_grow: bool = False
    can_drop_runs: bool = True
    independent_runs: tuple[int, ...] | None = None
    why_not_discrete: str | None = None
    discrete_warning: str | None = None

    def index_names(self, second_order: bool) -> list[str]:
        """`indices`, with those of second order if they are asked for."""
        if second_order:
            return [*self.indices, "S2", "S2_conf"]
        return list(self.indices)


_TABLE = (
    SamplingMethod(
        name="sobol",
        runs_per_point=_sobol_runs,
        indices=("S1", "S1_conf", "ST", "ST_conf"),
        ranked_by="ST",
        ranking_label="total Sobol index",
        advised_n=256,
        needs_power_of_two=True,
        takes_groups=True,
        takes_second_order=True,
        can_grow=True,
        independent_runs=(0, -1),  # those between are mixtures of these two
    ),
    SamplingMethod(
        name="morris",
        runs_per_point=_morris_runs,
        indices=("mu_star", "mu_star_conf", "mu", "sigma"),
        ranked_by="mu_star",
        ranking_label="Morris mu*",
        advised_n=10,
        why_not_discrete="divides each effect by the length of a step along a range",
        takes_groups=True,
    ),
    SamplingMethod(
        name="fast",
        runs_per_point=_fast_runs,
        indices=("S1", "ST"),
        ranked_by="ST",
        ranking_label="total index by eFAST",
        advised_n=256,
        least_n=_fast_least_n,
        warning=_fast_warning,
        can_drop_runs=False,  # a Fourier transform needs the whole curve
        # A choice of two makes a square wave, whose first four harmonics hold 8/π² (1 + 1/9) = 90% of its variance.
        discrete_warning="misses a tenth or more of a jump's effect, and credits it to other factors' total indices",
    ),
    SamplingMethod(
        name="dgsm",
        runs_per_point=_one_run,
        indices=("dgsm", "dgsm_conf"),
        ranked_by="dgsm",
        ranking_label="DGSM bound on the total index",
        advised_n=64,
        needs_derivatives=True,
        why_not_discrete="works from derivatives",
    ),
    SamplingMethod(
        name="prcc",
        runs_per_point=_one_run,
        indices=("prcc", "prcc_conf", "prcc_p"),
        ranked_by="prcc",
        ranking_label="PRCC",
        advised_n=100,
        is_signed=True,
        least_n=_prcc_least_n,
    ),
    SamplingMethod(
        name="latin",
        runs_per_point=_one_run,
        indices=(),
        ranked_by=None,
        ranking_label="",
        advised_n=1,
        least_n=lambda size: 1,
    ),
)
METHODS = {method.name: method for method in _TABLE}


class ByMethod(Registry[Function]):
    """One function for each sampling method. Asking for a method that has none raises.

    SAMPLERS = ByMethod[Sampler](module=__name__)

    @SAMPLERS.register("sobol")
    def _saltelli(sample): ...

    SAMPLERS[sample.method](sample)
    """

    noun = "method"
    verb = "serves"

    def check_name(self, name: str) -> None:
        if name not in METHODS:
            raise LookupError(f'"{name}" is no sampling method. Add it to the table in {__name__}.')
