"""Lets threads that compile take turns at the part of it that is Python.

Tracing and lowering hold Python's lock, so stages that do them side by side all finish late, and then queue for LLVM
while a core is idle. In turn, the first is with LLVM or XLA on another core while the next is traced.
"""

import contextlib
import threading
from collections.abc import Iterator


class _OfThread(threading.local):
    has_turn = False


_TURN = threading.Lock()
_THREAD = _OfThread()


@contextlib.contextmanager
def taking_turn() -> Iterator[None]:
    """A block that waits for its turn, and has it until `end_turn` or its own end."""
    if _THREAD.has_turn:
        yield
        return
    _TURN.acquire()
    try:
        _THREAD.has_turn = True
        yield
    finally:
        end_turn()


def end_turn() -> None:
    """Lets the next thread begin, if this one has the turn. It is called before long work that is not Python's."""
    if _THREAD.has_turn:
        _THREAD.has_turn = False
        _TURN.release()
