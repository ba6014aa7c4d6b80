"""Lets threads that compile take turns at the part of it that is Python.

Tracing and lowering hold Python's lock, so stages that do them side by side all finish late, and then queue for LLVM
while a core is idle. In turn, the first is with LLVM or XLA on another core while the next is traced.
"""

import contextlib
import threading
from collections.abc import Iterator

# Releasing it raises `RuntimeError` in a thread that does not hold it, and then changes nothing.
_TURN = threading.RLock()


@contextlib.contextmanager
def taking_turn() -> Iterator[None]:
    """A block that waits for its turn, and has it until `end_turn` or its own end. Such blocks may be nested."""
    try:
        _TURN.acquire()  # in here, since an interrupt that came while waiting is raised as soon as this returns
        yield
    finally:
        with contextlib.suppress(RuntimeError):
            _TURN.release()


def end_turn() -> None:
    """Lets the next thread begin, if this one has the turn. It is called before long work that is not Python's."""
    with contextlib.suppress(RuntimeError):
        while True:
            _TURN.release()  # once for each block that the thread is in
