"""What a user should be told about the optima in a cube."""

from sweep.base.names import counted
from sweep.base.status import Optimum

from .metadata import Summary

_DOUBTS = {
    Optimum.flat: "other values are just as good, so the optimal ones are one choice among many",
    Optimum.partly_searched: (
        "the model could not be solved in part of the ranges of [optimize], where a better optimum may lie. Narrow"
        " the ranges, or raise [solver] max_steps"
    ),
}


def doubts(summary: Summary) -> list[str]:
    counts = summary["flags"].get("optimum", {})
    messages = []
    for flag, doubt in _DOUBTS.items():
        if flag.name in counts:
            messages.append(f'In {counted(counts[flag.name], "cell")}, "optimum" is {flag.name}: {doubt}.')
    return messages
