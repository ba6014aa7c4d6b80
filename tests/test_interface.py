"""The public surface. A release only ever adds to it."""

import inspect

import typer

import sweep
from sweep.cli.main import app
from sweep.experiment import schema

ARGUMENTS = {
    "Model": "field initial parameters infected new_infections observables disease_free dims name doc time_unit",
    "Parameter": "value unit bounds doc source dims",
    "State": "value unit doc dims signed",
    "Observable": "function unit doc dims",
    "load_model": "name_or_path",
    "run": "experiment output backend device workers set overwrite audit strict scheduler client",
    "analyze": "model set along",
    "global_indices": "cube drop_failed resamples confidence",
    "plot": "cube show kind x y at log model ax",
    "report": "cube output overwrite",
    "export": "cube output show at overwrite",
}
FLAGS = {
    "init": "",
    "models": "",
    "analyze": "set along json",
    "run": "output set backend device workers overwrite dry-run no-audit strict shard scheduler",
    "plot": "output show kind x y at log model overwrite",
    "report": "output overwrite",
    "export": "output show at overwrite",
    "indices": "drop-failed resamples confidence",
    "submit": "output set tasks cpus gpus memory time partition account backend device overwrite no-audit dry-run",
    "status": "",
    "merge": "partial overwrite strict",
}
KEYS = {
    "Document": (
        "model title description parameters extra_parameters grid scenarios table sample time changes pulses outputs"
        " sensitivity bifurcation solver storage cluster"
    ),
    "Time": "start end every",
    "Outputs": "values series levels",
    "Sensitivity": "of to",
    "Bifurcation": "parameter",
    "Solver": "rtol atol method max_steps max_step",
    "Table": "file encoding decimal ignore",
    "Course": "file encoding decimal column times values interpolate",
    "Change": "parameter from until value scale",
    "Pulse": "at from to fraction every until",
    "Sample": (
        "method n seed second_order factors groups tolerance max_n on_failure resamples confidence quantiles levels"
        " harmonics"
    ),
    "Storage": "compression dtype",
    "Cluster": "tasks cpus gpus memory time partition account max_running options setup",
}


def test_python():
    assert set(sweep.__all__) == {*ARGUMENTS, "InputError", "SweepError", "SweepWarning", "__version__"}
    assert {name: " ".join(inspect.signature(getattr(sweep, name)).parameters) for name in ARGUMENTS} == ARGUMENTS


def test_the_command_line():
    commands = {name: each for name, each in typer.main.get_command(app).commands.items() if not each.hidden}
    found = {
        name: [flag[2:] for option in each.params for flag in option.opts if flag[:2] == "--"]
        for name, each in commands.items()
    }
    assert {name: " ".join(flags) for name, flags in found.items()} == FLAGS


def test_experiment_keys():
    found = {name: [field.alias or key for key, field in getattr(schema, name).model_fields.items()] for name in KEYS}
    assert {name: " ".join(keys) for name, keys in found.items()} == KEYS
