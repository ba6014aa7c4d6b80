"""Spares deeply nested Python code, such as JAX's tracing, a cost that CPython adds to it.

Since 3.11, CPython keeps a thread's frames in chunks of 16 kB. It asks the system for a chunk when a call does not fit
the last one, and gives it back when that call returns. Tracing goes hundreds of calls deep and crosses the ends of
chunks tens of thousands of times, each with two system calls and a page fault. That is a fifth of its time.

A frame that is too large for a chunk gets a larger one, whose size is a power of two. So a frame just over half that
size leaves the other half to all the calls beneath it. Where frames are kept in another way, this does no harm.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_ROOM = 2**16  # in words of 8 bytes, which is enough for some 2,000 frames


def with_roomy_stack(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The same function, whose nested calls have their frames in one piece of memory."""

    def in_large_frame(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return function(*args, **kwargs)

    in_large_frame.__code__ = in_large_frame.__code__.replace(co_stacksize=_ROOM)
    return functools.wraps(function)(in_large_frame)
