"""Runs FOLDER/entries.json in a process of its own, so that its memory can be measured."""

import json
import re
import sys
from pathlib import Path

from sweep.cube.netcdf import decoded, read_attrs
from sweep.jobs.execute import run_whole
from sweep.jobs.plan import Options, make_plan

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    plan = make_plan(json.loads((folder / "entries.json").read_text()), folder / "cube.nc", None, Options())
    work = run_whole(plan, lambda done, total: None)
    # getrusage would count the memory of the parent, from before the exec.
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    timings = decoded(read_attrs(plan.cube))["timings"] | {"seconds": work.seconds, "bytes": int(kilobytes) * 1024}
    (folder / "timings.json").write_text(json.dumps(timings))
