"""`Section`: all that the loader knows about one top-level key of an experiment file.

A section passes through three forms:

    written  --resolve-->  resolved  --record-->  plain data in the cube

*Written* is what the user gave, with its keys and types checked. *Resolved* has its names found in the model and its
files read. The *record* is what a cube is recognised by: two experiments with the same record and model share a cube.
So it must hold everything that changes a result, and nothing while the section is unset, or stored cubes would no
longer be recognised. `tests/experiment/test_identity.py` checks both.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar, cast

if TYPE_CHECKING:
    from .draft import Draft
    from .problem import Problem
    from .search import Search
    from .spec import Experiment

Written = TypeVar("Written")
Resolved = TypeVar("Resolved")

REQUIRED = ...  # pydantic's mark for a key without a default


@dataclass(frozen=True, kw_only=True)
class Section(Generic[Written, Resolved]):
    """One section. Its functions are called for every experiment, with `default` if the file leaves it out.

    name: its key in the file, which is also the name of its module.
    schema: the type of what may be written, such as `TimeKeys | None`.
    resolve: adds the section's effect to the draft, and returns its resolved form. It raises `InputError`.
    record: returns what the cube stores. Targets and arrays may be in it. None, or anything empty, is left out.
    after: sections that must be resolved before this one, although they come later in the list.
    check: for what can be judged only when all sections are resolved.
    search: for a section that frees parameters, what it searches for. It comes last, and is given the whole problem.
    is_single_value: whether it is a bare key such as `title`, so that `--set title=...` means it and no parameter.
    """

    name: str
    schema: object
    default: object = None
    resolve: Callable[[Written, Draft], Resolved]
    record: Callable[[Resolved, Draft], object]
    after: tuple[str, ...] = ()
    check: Callable[[Draft], None] | None = None
    search: Callable[[Resolved, Draft, Problem], Search | None] | None = None
    is_single_value: bool = False

    @property
    def is_required(self) -> bool:
        return self.default is REQUIRED

    def of(self, experiment: Experiment) -> Resolved:
        """What `resolve` returned for that experiment. This is how another layer reads a section."""
        return cast(Resolved, experiment.sections[self.name])


def as_written(written: Written, draft: Draft) -> Written:
    """The `resolve` or the `record` of a section that needs no work for it."""
    return written
