"""Keeps Python's garbage collector from slowing the start of a run.

Importing and tracing make millions of objects that stay, and the collector would spend a tenth of a first run on
looking through them again and again. Its settings belong to the process, so only the command changes them.
"""

import atexit
import gc

_USUAL_THRESHOLDS = gc.get_threshold()
# The most new objects between two collections meanwhile. It bounds the garbage, at a few hundred megabytes.
_WHILE_STARTING = 2_000_000


def hold_back() -> None:
    """Makes collections rare, until `resume`."""
    gc.set_threshold(_WHILE_STARTING)
    atexit.register(gc.freeze)  # the last collection would only free what the system is about to take back


def resume() -> None:
    """Collects as usual again, but only what is made from now on. A long run must not pile up its shards."""
    if gc.get_threshold() != _USUAL_THRESHOLDS:
        gc.freeze()
        gc.set_threshold(*_USUAL_THRESHOLDS)
