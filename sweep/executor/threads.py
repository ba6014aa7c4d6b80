"""Threads that an interrupted run can leave behind.

Nothing can stop a thread that is in a kernel or in a compiler. `ThreadPoolExecutor` waits for its threads, at the
latest when Python exits, so one slow cell would hold up Ctrl-C for as long as it takes. `Threads` is a pool of daemon
threads instead, which Python does not wait for.
"""

import atexit
import ctypes
import functools
import queue
import threading
import time
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from typing import Any, Self, TypeVar

from sweep.base.call_stack import with_roomy_stack

_Result = TypeVar("_Result")
_Task = Callable[[], None]

_GRACE_SECONDS = 1.0  # most shards that are under way end within it, and are kept
_WAKING_SECONDS = 0.1  # the longest that Ctrl-C goes unnoticed
_EXIT_SECONDS = 3.0  # the longest that Python's exit waits for threads that were left behind


def result_of(future: Future[_Result]) -> _Result:
    """`future.result()`, waking now and then: a signal that another thread received does not end a wait."""
    while not future.done():
        futures.wait([future], _WAKING_SECONDS)
    return future.result()


class Threads:
    """Up to `most` daemon threads, for one thread to submit to. Each is started when there is work for it.

    Leaving the `with` block cancels the tasks that have not begun, and waits only briefly for the others.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._threads: list[threading.Thread] = []
        self._tasks: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()  # None ends the thread that takes it
        self._unfinished: set[Future[Any]] = set()

    def submit(self, function: Callable[..., _Result], *args: object) -> Future[_Result]:
        """The future result of `function(*args)`."""
        future: Future[_Result] = Future()
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        self._tasks.put(functools.partial(_run, future, function, args))

        wanted_threads = min(self._most, len(self._unfinished))
        if len(self._threads) < wanted_threads:
            thread = threading.Thread(target=self._work, name="sweep-worker", daemon=True)
            self._threads.append(thread)
            thread.start()
        return future

    @with_roomy_stack
    def _work(self) -> None:
        while True:
            task = self._tasks.get()
            if task is None:
                return
            task()
            del task  # or else an idle thread would keep a shard in memory

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        under_way = []
        for future in self._unfinished.copy():  # a copy, since other threads take futures out of the set
            was_cancelled = future.cancel()
            if not was_cancelled:
                under_way.append(future)
        for _ in self._threads:
            self._tasks.put(None)

        left_behind = futures.wait(under_way, _GRACE_SECONDS).not_done
        if left_behind:
            atexit.register(_end_before_exit, self._threads)


def _run(future: Future[_Result], function: Callable[..., _Result], args: tuple[object, ...]) -> None:
    """Gives the future its result or its error, unless it was cancelled."""
    if not future.set_running_or_notify_cancel():
        return
    try:
        future.set_result(function(*args))
    except BaseException as error:
        future.set_exception(error)


def _end_before_exit(threads: list[threading.Thread]) -> None:
    """Raises `SystemExit` in threads that were left behind, as soon as they run Python code, and waits a little.

    Python ends a daemon thread that wakes during its shutdown by unwinding the stack, which aborts in JAX's C++ frames.
    """
    alive = [thread for thread in threads if thread.is_alive()]
    for thread in alive:
        thread_id = ctypes.c_ulong(thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread_id, ctypes.py_object(SystemExit))

    deadline = time.monotonic() + _EXIT_SECONDS
    for thread in alive:
        thread.join(max(deadline - time.monotonic(), 0))
