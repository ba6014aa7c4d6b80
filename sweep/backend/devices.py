"""Which devices and how many cores a run may use."""

import math
import os
import re
from pathlib import Path
from typing import Any

import jax

from sweep.base.errors import InputError
from sweep.base.names import quoted


def _quota(folder: Path) -> float:
    try:
        if (folder / "cpu.max").exists():
            allowed, period = (folder / "cpu.max").read_text().split()
        else:
            allowed, period = ((folder / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period"))
        return int(allowed) / int(period) if int(allowed) > 0 else math.inf
    except (OSError, ValueError):
        return math.inf


def usable_cores(root: Path = Path("/")) -> int:
    """The least of the CPU affinity, the quotas of this process's control groups, and what Slurm granted."""
    limits = [float(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)]
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers == "" or "cpu" in controllers.split(","):
            path = Path(group.lstrip("/"))
            limits += [_quota(root / "sys/fs/cgroup" / controllers / level) for level in (path, *path.parents)]
    if os.environ.get("SLURM_CPUS_PER_TASK", "").isdigit():
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return max(1, math.ceil(min(limits)))


def find_devices(wanted: str, backend: str) -> list[Any]:
    """`wanted` is auto, cpu or gpu, perhaps with numbers: gpu:0,2."""
    match = re.fullmatch(r"(auto|cpu|gpu|cuda)(?::(\d+(?:,\d+)*))?", wanted.strip().lower())
    if not match:
        raise InputError(f"--device {quoted(wanted)} is not known. Write auto, cpu, gpu, or gpu:0,1 for some of them.")
    platform = {"auto": "cpu" if backend == "simd" else None, "cuda": "gpu"}.get(match[1], match[1])
    if backend == "simd" and platform != "cpu":
        raise InputError("--backend simd runs on the CPU only. Use --backend xla with a GPU.")
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:
        raise InputError(
            f"--device {wanted}: JAX finds no {(platform or 'usable device').upper()} here. Install the `cuda` extra on"
            " a machine with an NVIDIA GPU, check CUDA_VISIBLE_DEVICES and JAX_PLATFORMS, or use --device cpu."
        ) from None
    numbers = sorted({int(number) for number in match[2].split(",")}) if match[2] else range(len(devices))
    if max(numbers) >= len(devices):
        raise InputError(f"--device {wanted}: there is no device {max(numbers)}. Choose from 0 to {len(devices) - 1}.")
    return [devices[number] for number in numbers]
