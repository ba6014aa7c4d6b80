"""sweep run: a whole experiment, one shard of it, or only an estimate.

JAX takes seconds to load. So the modules that need it are imported only once the plan is made, and a mistake in the
experiment is reported at once.
"""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from . import collector, flags
from .progress import progress

if TYPE_CHECKING:
    from sweep.jobs.plan import Options, Plan


def run(
    experiment: flags.Experiment,
    output: flags.Output = None,
    settings: flags.Settings = None,
    backend: flags.Backend = "auto",
    device: flags.Device = "auto",
    workers: Annotated[
        int | None, Option(metavar="N", help="Threads; by default one for each core that the job may use.")
    ] = None,
    overwrite: flags.Overwrite = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show cells, cube size, backend and a time estimate, and write nothing.")
    ] = False,
    no_audit: flags.NoAudit = False,
    strict: flags.Strict = False,
    shard: Annotated[
        str | None, Option(metavar="K/N", help="Solve only part K of N, counting from 0, for `sweep merge`.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Solve on the workers of this Dask scheduler.")
    ] = None,
) -> None:
    """Run an experiment into a cube. If it was interrupted, go on from where it stopped."""
    from sweep.jobs.plan import Options, parse_shard

    part = None if shard is None else parse_shard(shard)
    options = Options(
        backend=backend,
        device=device,
        workers=workers,
        overwrite=overwrite,
        audit=not no_audit,
        scheduler=scheduler,
    )
    plan = plan_from_flags(experiment, output, settings, options)

    from sweep.jobs.execute import is_up_to_date, run_whole

    from . import summary

    if dry_run:
        _show_estimate(plan)
    elif is_up_to_date(plan):
        summary.show(plan.cube, f"{plan.cube} is up to date", strict)
    elif part is not None:
        number, count = part
        solve_shard(plan, number, count, strict)
    else:
        with progress("Solving") as advance:
            work = run_whole(plan, advance)
        summary.show(plan.cube, f"Wrote {plan.cube}", strict, work)


def plan_from_flags(experiment: str, output: Path | None, settings: list[str] | None, options: "Options") -> "Plan":
    """The plan of a run. It must be made before anything loads JAX, since it may choose JAX's platform."""
    _spare_unwanted_gpus(options)
    collector.hold_back()

    from sweep.experiment import reading
    from sweep.jobs.plan import make_plan

    return make_plan(experiment, output, reading.settings(settings or []), options)


def _spare_unwanted_gpus(options: "Options") -> None:
    """JAX opens every GPU that it finds when it starts, unless it is told beforehand that the CPU will do."""
    device = options.device.strip().lower()
    asks_for_cpu = device.startswith("cpu")
    implies_cpu = device.startswith("auto") and options.backend == "simd"
    if asks_for_cpu or implies_cpu:
        os.environ["JAX_PLATFORMS"] = "cpu"


def solve_shard(plan: "Plan", number: int, count: int, strict: bool) -> None:
    """Solves the shard `number` of `count`, and prints how that went. There is no cube to summarise yet."""
    from sweep.cube.cautions import audit_complaints
    from sweep.jobs.execute import run_shard

    from . import summary

    name = f"Shard {number}/{count}"
    with progress(name) as advance:
        work = run_shard(plan, number, count, advance)
    print(f"{name} of {plan.cube} is done, with {work.failed:,} failed cells. `sweep merge` assembles the cube.")
    print(summary.speed(work))
    summary.warn(audit_complaints(work.audit))
    if strict and work.failed:
        raise typer.Exit(1)


def _show_estimate(plan: "Plan") -> None:
    """Prints what `--dry-run` promises. Like the run itself, it raises if the disk has no room."""
    from sweep.base.names import counted
    from sweep.display.key_results import backends
    from sweep.jobs.destination import check_room, size_text
    from sweep.jobs.estimate import estimate

    from . import summary

    layout = plan.layout
    expected = estimate(plan)

    cells = f"{layout.cells:,}"
    if layout.cell_dims:
        shape = " x ".join(f"{dim} {layout.sizes[dim]:,}" for dim in layout.cell_dims)
        cells += f" ({shape})"
    size = size_text(layout.bytes)
    if layout.compression:
        size += " before compression"
    duration = summary.duration_text(expected.seconds)

    print(f"Cells: {cells}")
    summary.show_reading(json.loads(layout.attrs.get("reading", "[]")))
    print(f"Cube: {plan.cube}, {size}")
    print(f"Backend: {backends(expected.backend)}")
    print(f"Time estimate: {duration} on {counted(expected.workers, 'worker')}, after compiling")
    summary.warn(json.loads(layout.attrs["notes"]))
    check_room(plan.cube, layout, layout.cells, with_cube=True)
