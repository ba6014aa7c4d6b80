"""The entry point: puts the commands together, and turns errors into messages and exit statuses."""

import errno
import os
import signal
import sys
from typing import Annotated, Any

import typer

from sweep.base.errors import InputError, SweepError
from sweep.base.version import __version__

from . import cubes, models, runs

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_PANELS: dict[str, list[Any]] = {
    "Models and runs": [models.init, models.models, models.analyze, runs.run],
    "Results": [cubes.plot, cubes.report, cubes.export, cubes.indices],
    "Clusters": [runs.submit, runs.status, runs.merge],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.command(hidden=True)(runs.task)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"episweep {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Parameter sweeps and sensitivity analysis for epidemic ODE models."""


class _Stopped(BaseException):
    """Not an Exception, so that nothing mistakes it for a fault and carries on."""


def _stop(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second signal ends the process at once
    raise _Stopped(signal.Signals(number).name)


def _fail(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    raise SystemExit(status)


def main() -> None:
    # A draft has one writer and a finished cube none, so HDF5's locks protect nothing, and they fail on NFS.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        app(prog_name="sweep")
    except InputError as error:
        _fail(str(error), 2)
    except SweepError as error:
        _fail(str(error), 1)
    except _Stopped as stopped:
        _fail(f"Stopped by {stopped}. Finished shards are kept: the same command goes on from them.", 1)
    except MemoryError:
        _fail("Out of memory. Finished shards are kept: try fewer --workers, or fewer outputs.", 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = " Finished shards are kept: make room, and run the same command." if full else ""
        _fail(f"{error.filename or 'A file'} could not be written or read: {error.strerror or error}.{remedy}", 1)
