"""Lets any layer and any thread say what slow work it is at, for a command to show while no cell gets done."""

import contextlib
import threading
from collections.abc import Callable, Iterator

# Called with all that is under way, oldest first, whenever that changes.
Watcher = Callable[[list[str]], None]

_LOCK = threading.RLock()


class _Board:
    """The work of one sort that is under way, and those who watch it."""

    def __init__(self) -> None:
        self._under_way: dict[object, str] = {}
        self._watchers: list[Watcher] = []

    @contextlib.contextmanager
    def entry(self) -> Iterator[Callable[[str], None]]:
        """A block with a place on the board. It gives the function that writes there."""
        key = object()

        def write(words: str) -> None:
            with _LOCK:
                self._under_way[key] = words
                self._tell_watchers()

        try:
            yield write
        finally:
            with _LOCK:
                self._under_way.pop(key, None)
                self._tell_watchers()

    @contextlib.contextmanager
    def watched_by(self, watcher: Watcher) -> Iterator[None]:
        with _LOCK:
            self._watchers.append(watcher)
        try:
            yield
        finally:
            with _LOCK:
                self._watchers.remove(watcher)

    def _tell_watchers(self) -> None:
        distinct = list(dict.fromkeys(self._under_way.values()))
        for watcher in self._watchers:
            watcher(distinct)


_COMPILING = _Board()
_SEARCHING = _Board()


@contextlib.contextmanager
def compiling(what: str) -> Iterator[None]:
    """A block that compiles `what`. The words follow "Compiling", as "the trajectory" does."""
    with _COMPILING.entry() as write:
        write(what)
        yield


def searching() -> contextlib.AbstractContextManager[Callable[[str], None]]:
    """A block of a long search. It gives a function to call with how far that has come, such as "Warming up, 40%"."""
    return _SEARCHING.entry()


def watched_by(watcher: Watcher) -> contextlib.AbstractContextManager[None]:
    """A block in which the watcher hears of all compiling in this process. The calls of watchers never overlap."""
    return _COMPILING.watched_by(watcher)


def searches_watched_by(watcher: Watcher) -> contextlib.AbstractContextManager[None]:
    """The same for searches."""
    return _SEARCHING.watched_by(watcher)
