"""Puts the commands together into one Typer application.

A command is a plain function. Typer makes its arguments the flags, and its docstring the help text.
"""

from collections.abc import Callable
from typing import Annotated

import typer

from sweep.base.version import __version__

from . import clusters, cubes, models, runs

# By their heading in `sweep --help`.
_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Models and runs": [models.init, models.models, models.analyze, models.import_sbml, runs.run],
    "Results": [cubes.plot, cubes.report, cubes.export, cubes.indices],
    "Clusters": [clusters.submit, clusters.status, clusters.merge],
}
_NAMES: dict[Callable[..., None], str] = {models.import_sbml: "import"}  # which Python allows no function

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for heading, commands in _COMMANDS.items():
    for command in commands:
        app.command(_NAMES.get(command), rich_help_panel=heading)(command)
app.command(hidden=True)(clusters.task)  # only Slurm calls it


def _show_version(asked: bool) -> None:
    if asked:
        print(f"episweep {__version__}")
        raise typer.Exit


_Version = Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")]


@app.callback()
def _root(version: _Version = False) -> None:
    """Parameter sweeps and sensitivity analysis for epidemic ODE models."""
