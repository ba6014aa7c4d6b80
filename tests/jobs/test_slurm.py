"""`sweep submit` against a real Slurm."""

import os
import shlex

import pytest
import xarray

from tests.jobs import slurm_node
from tests.jobs.slurm_node import ask
from tests.jobs.studies import plain_run, shards, wait_until, write_study
from tests.support import assert_same_data, command


@pytest.fixture
def slurm():
    if not slurm_node.is_possible():
        assert not os.environ.get("SWEEP_REQUIRE_SLURM")
        pytest.skip(f"a test Slurm needs root and the programs {', '.join(slurm_node.PROGRAMS)}")
    with slurm_node.running(largest_array=2):
        yield


def test_an_array_with_a_requeued_task_gives_the_same_bits(tmp_path, slurm):
    folder = tmp_path / "it's a $HOME; 100%j"
    folder.mkdir()
    study, cube = write_study(folder, "sobol", 2**14, end=8000), folder / "my cube.nc"
    plain = plain_run(study)

    refused = command("submit", study, "-o", cube, "--partition", "absent", expect=1).stderr
    assert "Slurm refused the job" in refused and "partition" in refused

    command("run", study, "-o", cube, "--shard", "2/6", "--no-audit")
    before = len(shards(cube))
    said = command("submit", study, "-o", cube, "--no-audit").stdout
    assert "Submitted 5 of 6 shards in 2 array tasks" in said
    job = said.split("as job ")[1].split(",")[0]
    source = (folder / "rates.py").read_text()
    (folder / "rates.py").write_text("raise RuntimeError('edited after the submission')")
    wait_until(lambda: any(int(path.name[:12]) == 0 for path in shards(cube)) and len(shards(cube)) > before)
    ask("scontrol", "requeue", f"{job}_0")
    wait_until(lambda: "Restarts=1" in ask("scontrol", "show", "job", f"{job}_0"))
    (folder / "rates.py").write_text(source)
    assert "in Slurm's queue already" in command("submit", study, "-o", cube, expect=1).stderr
    (folder / "rates.py").write_text("raise RuntimeError('edited again')")
    ask("scontrol", "update", f"JobId={job}_0", "StartTime=now")

    wait_until(lambda: not ask("squeue", "--noheader"), 240)
    logs = "".join(path.read_text() for path in (folder / "my cube.nc.logs").iterdir())
    assert cube.exists(), logs
    assert_same_data(xarray.load_dataset(cube), plain)
    assert not shards(cube)


def test_a_dry_run_prints_the_jobs_and_writes_nothing(here):
    study = write_study(here, "grid", 10)
    study.write_text(study.read_text() + '[cluster]\ntasks = 3\nmemory = "2G"\nsetup = ["module load python"]\n')
    before = sorted(here.iterdir())
    said = command("submit", study, "-o", "a b.nc", "--cpus", "8", "--gpus", "1", "--dry-run").stdout
    array, merging = (shlex.split(line) for line in said.splitlines() if line.startswith("sbatch"))
    assert {"--mem=2G", "--cpus-per-task=8", "--gres=gpu:1", "--requeue"} <= set(array)
    assert "--dependency=afterany:ARRAY_JOB_ID" in merging
    assert "module load python" in said
    assert shlex.split(said.splitlines()[-2])[-2:] == ["merge", str(here / "a b.nc")]
    assert sorted(here.iterdir()) == before
