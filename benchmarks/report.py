"""Prints the results as they come, as a Markdown table."""

import math
from importlib.metadata import version

from sweep.backend.simd.machine import host
from sweep.base.platforms import processor_name

from .cores import CORES
from .timing import Measured

_X86_VECTORS = {8: "AVX-512", 4: "AVX2", 2: "SSE2"}  # by the lanes of a register


def heading() -> None:
    processor = host()
    details = processor.name
    if processor.is_x86:
        details += f", {_X86_VECTORS[processor.register_lanes]}"
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "diffrax", "heyoka", "numpy", "scipy"))
    print(f"Measured on {len(CORES)} cores of {processor_name()} ({details}), with {libraries}.\n")
    _row("Work", "Method", "Cells/s", "Error", "Ratio")
    print("|---|---|--:|--:|--:|", flush=True)


def compare(work: str, ours: Measured, *peers: Measured) -> None:
    """A row for each method. A peer's ratio is our speed over its own."""
    speed(work, ours.label, ours.per_second, ours.error)
    for peer in peers:
        ratio = ours.per_second / peer.per_second
        _row("", peer.label, rounded(peer.per_second), _error(peer.error), rounded(ratio))


def speed(work: str, method: str, per_second: float, error: float) -> None:
    _row(f"**{work}**", method, rounded(per_second), _error(error), "")


def python_share(share: float) -> None:
    figure("", "share of heyoka's time outside its compiled code, at most", 100 * share, "%")


def figure(work: str, how: str, value: float, unit: str = "") -> None:
    """A row for one number that is no speed. With no `work`, it belongs to the rows above."""
    _row(f"**{work}**" if work else "", how, "", "", rounded(value) + unit)


def remark(work: str, text: str) -> None:
    _row(f"**{work}**", text, "", "", "")


def _row(*columns: str) -> None:
    print("| " + " | ".join(columns) + " |", flush=True)


def _error(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.2f}"


def rounded(value: float) -> str:
    """To three digits."""
    if abs(value) < 1000:
        return f"{value:.3g}"
    return f"{float(f'{value:.3g}'):,.0f}"
