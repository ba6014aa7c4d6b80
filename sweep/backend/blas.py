"""Sets up the LAPACK that XLA's kernels call on a CPU, which is SciPy's, and the audit's, which is NumPy's too."""

import contextlib
import ctypes
import functools
import importlib
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_LINKED_TO_OPENBLAS = ("scipy.linalg.cython_lapack", "numpy.linalg._umath_linalg")
# In SciPy's wheels, in NumPy's, and in other builds.
_FUNCTION_NAMES = ("scipy_openblas_{}_num_threads", "scipy_openblas_{}_num_threads64_", "openblas_{}_num_threads")


def bind() -> None:
    """Connects jaxlib to LAPACK. Lowering a call does that too, but a kernel from the cache is never lowered.

    This is no public part of jaxlib. If it raises, the cache's entry is passed over and the kernel is lowered afresh.
    """
    from jaxlib import lapack

    lapack.prepare_lapack_call("getrf_ffi", np.dtype(float))


class _ThreadControl(NamedTuple):
    """The functions of one OpenBLAS that get and set its number of threads."""

    get: Callable[[], int]
    set: Callable[[int], object]


@functools.cache
def _thread_controls() -> list[_ThreadControl]:
    """Those of SciPy's OpenBLAS and of NumPy's, as far as they are found.

    They are not on Windows, or with another library. LAPACK then keeps its own threads, which is only slower.
    """
    controls = []
    for module in _LINKED_TO_OPENBLAS:
        for pattern in _FUNCTION_NAMES:
            with contextlib.suppress(AttributeError, ImportError, OSError):
                # A symbol is looked for in the libraries that this one needs, too.
                library = ctypes.CDLL(importlib.import_module(module).__file__)
                controls.append(_ThreadControl(library[pattern.format("get")], library[pattern.format("set")]))
                break
    return controls


class _SingleThreaded:
    """The setting belongs to the process, so the first block to start changes it and the last to end restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._blocks = 0
        self._threads_before: list[int] = []

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        controls = _thread_controls()
        with self._lock:
            if self._blocks == 0:
                self._threads_before = [control.get() for control in controls]
                for control in controls:
                    control.set(1)
            self._blocks += 1
        try:
            yield
        finally:
            with self._lock:
                self._blocks -= 1
                if self._blocks == 0:
                    for control, threads in zip(controls, self._threads_before, strict=True):
                        control.set(threads)


# Every core has cells of its own already. OpenBLAS's threads would spin while they wait for a core, and they make the
# last bits of a result depend on the number of cores.
single_threaded = _SingleThreaded()
