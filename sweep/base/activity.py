"""Lets any layer and any thread say what slow work it is at, for a command to show while no cell gets done."""

import contextlib
import threading
from collections.abc import Callable, Iterator

# Called with all that is being compiled, oldest first, whenever that changes.
Watcher = Callable[[list[str]], None]

_LOCK = threading.RLock()
_UNDER_WAY: list[str] = []
_WATCHERS: list[Watcher] = []


@contextlib.contextmanager
def compiling(what: str) -> Iterator[None]:
    """A block that compiles `what`. The words follow "Compiling", as "the trajectory" does."""
    with _LOCK:
        _UNDER_WAY.append(what)
        _tell_watchers()
    try:
        yield
    finally:
        with _LOCK:
            _UNDER_WAY.remove(what)
            _tell_watchers()


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """A block in which the watcher hears of all compiling in this process. Its calls never overlap."""
    with _LOCK:
        _WATCHERS.append(watcher)
    try:
        yield
    finally:
        with _LOCK:
            _WATCHERS.remove(watcher)


def _tell_watchers() -> None:
    distinct = list(dict.fromkeys(_UNDER_WAY))
    for watcher in _WATCHERS:
        watcher(distinct)
