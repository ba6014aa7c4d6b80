"""The experiments that every way of running must turn into the same bits."""

import time

import xarray

from tests.support import command

MODEL = """import jax.numpy as jnp
import sweep
from rates import WANING

MIX = jnp.array([0.1, 0.9])


def new(t, y, p):
    return {"I": p.beta * y.S * y.I * MIX.sum()}


def field(t, y, p):
    cases = new(t, y, p)["I"]
    return {"S": WANING * y.R - cases, "I": cases - p.gamma * y.I, "R": p.gamma * y.I - WANING * y.R}


start = {"S": 0.99, "I": 0.01, "R": 0.0}
model = sweep.Model(field, start, {"beta": 0.3, "gamma": 0.1}, infected=["I"], new_infections=new)
"""
COMMON = 'model = "model.py"\n[time]\nend = {end}\nevery = {every}\n[outputs]\nvalues = ["peak_I"]\nseries = ["S"]\n'
GRID = "[grid]\nbeta = {{ linspace = [0.2, 1, {size}] }}\ngamma = {{ linspace = [0.05, 0.3, 97] }}\n"
SOBOL = (
    "[grid]\ninitial_I = [0.01, 0.02, 0.03]\n[sample]\nn = {size}\n[sample.factors]\nbeta = {{ uniform = [0.2, 1]"
    " }}\ngamma = {{ loguniform = [0.05, 0.3] }}\n"
)


def write_study(folder, kind, size, end=400):
    (folder / "model.py").write_text(MODEL)
    (folder / "rates.py").write_text("WANING = 0.01\n")
    (folder / "study.toml").write_text(
        (COMMON + {"grid": GRID, "sobol": SOBOL}[kind]).format(size=size, end=end, every=end / 4)
    )
    return folder / "study.toml"


def plain_run(study, *options):
    command("run", study, "-o", study.parent / "plain.nc", "--no-audit", *options)
    return xarray.load_dataset(study.parent / "plain.nc")


def shards(cube):
    return sorted(cube.parent.glob(f"{cube.name}.parts/*/*.shard"))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
