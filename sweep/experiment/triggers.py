"""The `when` of a change: the levels of a state or an observable at which the change begins and ends."""

import math
from dataclasses import replace

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import choose, quoted

from .draft import Draft
from .outputs import Catalogue
from .problem import Change, Quantity, Trigger
from .schema import Keys, validated
from .values import quantity
from .varying import Extents


class WhenKeys(Keys):
    of: str
    above: object = None
    below: object = None
    release: object = None


def reacting(change: Change, written: object, draft: Draft) -> Change:
    """The change, acting only as `when` says."""
    with place("when:"):
        if not isinstance(written, dict):
            raise InputError(
                f'is {quoted(written)}. Write a rule such as {{ of = "I", above = 0.05, release = 0.01 }}; a fixed day'
                ' goes under "from".'
            )
        keys = validated(WhenKeys, written)
        rises = keys.above is not None
        if rises == (keys.below is not None):
            raise InputError('needs exactly one of "above" and "below".')

        key = "above" if rises else "below"
        threshold = quantity(key, getattr(keys, key), draft.targets)
        release: Quantity = -math.inf if rises else math.inf
        if keys.release is not None:
            release = quantity("release", keys.release, draft.targets)

        with place("of:"):
            subject, element, label = _watched(keys.of, draft)
        _check_release(threshold, release, rises, draft)
    return replace(change, when=Trigger(subject, element, label, rises), threshold=threshold, release=release)


def _watched(typed: str, draft: Draft) -> tuple[str, tuple[int, ...], str]:
    """The subject, the index of its element, and the way to write both."""
    model = draft.targets.model
    head, bracket, rest = typed.strip().partition("[")
    catalogue = Catalogue(draft.targets)
    subject = choose(head, catalogue.subjects, "a state or an observable")
    catalogue.time_series(subject)  # which refuses one that the model cannot give

    dims = draft.targets.subject_dims(subject)
    labels_by_dim = [[str(label) for label in model.dims[dim]] for dim in dims]
    if not dims:
        if bracket:
            raise InputError(f"{quoted(typed)} is no element of {subject}. It is a single number.")
        return subject, (), subject

    labels = {}
    for index in np.ndindex(*map(len, labels_by_dim)):
        labels[",".join(of_dim[position] for of_dim, position in zip(labels_by_dim, index, strict=True))] = index
    if not bracket:
        raise InputError(
            f'"{subject}" has a value for each group. Name one, as in "{subject}[{next(iter(labels))}]", or give the'
            " model an observable that adds them up."
        )
    label = choose(rest.removesuffix("]"), labels, f"an element of {subject}")
    return subject, labels[label], f"{subject}[{label}]"


def _check_release(threshold: Quantity, release: Quantity, rises: bool, draft: Draft) -> None:
    """A release on the wrong side of the threshold is refused if it is so in every cell, and noted if in some."""
    if threshold == release:
        return
    extents = Extents(draft)
    lower, upper = (release, threshold) if rises else (threshold, release)
    side = "above" if rises else "below"
    if extents.least(lower) > extents.greatest(upper):
        raise InputError(
            f'has its release {side} its threshold, so it would end as soon as it began. Swap "{side}" and "release".'
        )
    if extents.greatest(lower) > extents.least(upper):
        draft.notes.append(
            f"In some cells a reacting change may have its release {side} its threshold. Once it is set off, such a"
            " cell has no solution, and gets the status diverged."
        )


def record_of_trigger(change: Change) -> dict[str, object]:
    """A release that was left out is infinite here, and so drops out of the record."""
    assert change.when is not None
    key = "above" if change.when.rises else "below"
    return {"of": change.when.label, key: change.threshold, "release": change.release}
