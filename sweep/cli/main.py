"""The entry point: turns errors and signals into messages and exit statuses.

It imports next to nothing until it is ready for a signal.
"""

import errno
import os
import sys
from typing import TYPE_CHECKING, NoReturn

from sweep.base.call_stack import with_roomy_stack
from sweep.base.errors import InputError, SweepError

from .signals import stopping_on_signals
from .streams import escape_what_cannot_be_encoded

if TYPE_CHECKING:
    import typer

# Exit statuses.
_FAILED = 1
_BAD_INPUT = 2

_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # on the disk, in the user's quota, or in one file


def __getattr__(name: str) -> "typer.Typer":
    """`app` is the Typer application, loaded when it is asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .commands import app

    return app


@with_roomy_stack
def main() -> None:
    # A draft has one writer and a finished cube none, so HDF5's locks protect nothing, and they fail on NFS.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    escape_what_cannot_be_encoded()
    try:
        with stopping_on_signals():
            from . import slips
            from .commands import app

            slips.check(app, sys.argv[1:])
            app(prog_name="sweep")
    except InputError as error:
        _fail(str(error), _BAD_INPUT)
    except SweepError as error:
        _fail(str(error), _FAILED)
    except MemoryError:
        _fail("Out of memory. Finished shards are kept: try fewer --workers, or fewer outputs.", _FAILED)
    except OSError as error:
        _fail(_file_trouble(error), _FAILED)


def _file_trouble(error: OSError) -> str:
    file = error.filename or "A file"
    message = f"{file} could not be written or read: {error.strerror or error}."
    if error.errno in _OUT_OF_ROOM:
        message += " Finished shards are kept: make room, and run the same command."
    return message


def _fail(message: str, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(status)
