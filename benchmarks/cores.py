"""The processes that peers run in: one on each core, so that neither the GIL nor a thread pool holds them back."""

import functools
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar
from unittest import mock

CORES = sorted(os.sched_getaffinity(0))
_SPAWN = multiprocessing.get_context("spawn")  # forking after JAX has loaded can deadlock
_T = TypeVar("_T")


@functools.cache
def _process(cores: tuple[int, ...]) -> ProcessPoolExecutor:
    """A process that may use these cores. It lasts, and so does what it has compiled."""
    process = ProcessPoolExecutor(1, _SPAWN, initializer=os.sched_setaffinity, initargs=(0, cores))
    with mock.patch.dict("os.environ", OPENBLAS_NUM_THREADS=str(len(cores))):
        process.submit(os.getpid).result()  # it starts with its first task
    return process


def on_cores(function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
    """The function's result for each item. Items are dealt to the cores in turn."""
    processes = [_process((core,)) for core in CORES]
    futures = []
    for number, item in enumerate(items):
        futures.append(processes[number % len(processes)].submit(function, item))
    return [future.result() for future in futures]


def in_one_stream(function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
    """The same, one after the other in a single process, whose libraries may use every core as they see fit."""
    return list(_process(tuple(CORES)).map(function, items))
