"""How time, compiling and memory grow with a model's dimensions. Each size has a new process and an empty cache."""

from .. import ours, report
from ..own_process import usage_of
from ..problems.grids import size_of
from ..problems.norovirus import Norovirus
from ..running import fitted_grid, label_of

_GROUPS = (16, 100, 160)
_FEWEST_POINTS = 2


def run() -> None:
    smallest = Norovirus(_GROUPS[0])
    first_grid = fitted_grid(ours.norovirus(smallest.groups), smallest)
    speeds = {}
    for groups in _GROUPS:
        # Every size gets about the same arithmetic in all, so that fixed costs weigh alike.
        system = Norovirus(groups)
        arithmetic = system.operations / smallest.operations
        points = round((size_of(first_grid) / arithmetic) ** (1 / len(first_grid)))
        probe = system.probe(system.grid(max(points, _FEWEST_POINTS)))

        usage = usage_of(ours.on_grid(ours.norovirus(groups), probe.grid), probe, empty_cache=True)
        work = usage.work
        speeds[groups] = work.solved / work.seconds
        error = probe.error(usage.values)
        report.speed(f"`norovirus`, {groups} groups, empty cache", label_of(work), speeds[groups], error)
        if system != smallest:
            slowdown = speeds[smallest.groups] / speeds[groups]
            how = f"growth of the time for a cell ({slowdown:.3g}), against that of the arithmetic ({arithmetic:.3g})"
            report.figure("", how, slowdown / arithmetic)
        report.figure("", "compiling", work.compile_seconds, " s")
        report.figure("", "peak memory", usage.gigabytes, " GB")
