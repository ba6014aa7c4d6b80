"""Gives each of a file's ids, and each quantity that the reader adds, a name that a `Model` can have."""

from collections.abc import Collection, Iterable

from sweep.base.names import listing
from sweep.model.naming import LONGEST_NAME, usable_name

_LONGEST = LONGEST_NAME - len("initial_")  # characters
_CUT_TO = 60  # characters, which leaves room for endings


class Names:
    """An id is its own name wherever it can be. With each name X, "initial_X" is kept free too.

    ids: all of the file's.
    unavailable: those of them that must get another name.
    """

    def __init__(self, ids: Iterable[str], unavailable: Collection[str]) -> None:
        self._taken = set(unavailable)
        self._changed: list[str] = []
        self._of_id: dict[str, str] = {}
        ids = list(ids)
        for own in ids:
            if own == self._usable(own) and own not in unavailable:
                self._of_id[own] = own
                self._take(own)
        for own in ids:
            if own not in self._of_id:
                self._of_id[own] = self.new(own)

    def __getitem__(self, own: str) -> str:
        return self._of_id[own]

    def new(self, wished: str) -> str:
        """`wished`, or else a name like it, of which the user is told."""
        name = stem = self._usable(wished)
        tries = 0
        while name in self._taken or f"initial_{name}" in self._taken:
            tries += 1
            name = f"{stem}_" if tries == 1 else f"{stem}_{tries}"
        self._take(name)
        if name != wished:
            self._changed.append(f"{wished} is {name}")
        return name

    def joined(self, *words: str) -> str:
        """A new name, for something that has no id of its own."""
        return self.new("_".join(word.strip("_") or word for word in words))

    def _usable(self, name: str) -> str:
        return usable_name(name if len(name) <= _LONGEST else name[:_CUT_TO], self._taken)

    def _take(self, name: str) -> None:
        self._taken.update((name, f"initial_{name}"))

    def notes(self) -> list[str]:
        if not self._changed:
            return []
        return [f"Some names are taken or cannot be used, and so were changed: {listing(self._changed)}."]
