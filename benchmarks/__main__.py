"""The command: runs each group of rows in a process of its own, and stops one that takes too long."""

import argparse
import contextlib
import subprocess
import sys
import time

import psutil

from . import report
from .groups import ACCURACY, SPEED

_GROUPS = SPEED | ACCURACY
_DEFAULT_MINUTES = 10.0


def _arguments() -> argparse.Namespace:
    listed = "\n".join(f"  {name:<13}{about}" for name, about in _GROUPS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description="Measures speed against peers. Keep the machine otherwise idle.",
        epilog=f"groups:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"by default, all but {' and '.join(ACCURACY)}")
    parser.add_argument("--minutes", type=float, default=_DEFAULT_MINUTES, help="a group is stopped after so many")
    arguments = parser.parse_args()
    for name in arguments.groups:
        if name not in _GROUPS:
            parser.error(f"{name} is no group. The groups are {', '.join(_GROUPS)}.")
    return arguments


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ends a group's process, and those of its peers."""
    group = psutil.Process(process.pid)
    for member in [group, *group.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


def _run(name: str, minutes: float) -> bool:
    """Whether the group printed all of its rows."""
    process = subprocess.Popen([sys.executable, "-c", f"from benchmarks.groups.{name} import run; run()"])
    try:
        status = process.wait(60 * minutes)
    except subprocess.TimeoutExpired:
        report.remark(name, f"**stopped** after {minutes:g} minutes")
        return False
    finally:
        if process.poll() is None:
            _stop(process)

    if status != 0:
        report.remark(name, "**failed**")
    return status == 0


def main() -> int:
    arguments = _arguments()
    report.heading()
    durations = []
    is_complete = True
    for name in arguments.groups or SPEED:
        began = time.perf_counter()
        is_complete &= _run(name, arguments.minutes)
        durations.append(f"{name} {time.perf_counter() - began:.0f} s")
    print(f"\nIt took: {', '.join(durations)}.")
    return 0 if is_complete else 1


if __name__ == "__main__":
    sys.exit(main())
