"""`Account`: what was passed over in one source, and what was taken for granted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from sweep.base.names import counted, listing, quoted

_MOST_EXAMPLES = 4


@dataclass
class Account:
    """skipped, remarks: clauses for the run's summary. They are information, and no warnings.

    doubts: sentences about assumptions that may well be wrong, and so deserve a warning.
    """

    skipped: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def skip(self, count: int, noun: str) -> None:
        """Notes, for example, "8 warm-up rows skipped"."""
        if count:
            self.skipped.append(f"{counted(count, noun)} skipped")

    def skip_named(self, names: Sequence[str], noun: str, kind_of: Callable[[str], str] = str) -> None:
        """As `skip`, and says which. Names of one kind, such as the elements of an array, are listed once."""
        if names:
            examples = listing(map(quoted, dict.fromkeys(map(kind_of, names))), _MOST_EXAMPLES)
            self.skipped.append(f"{counted(len(names), noun)} skipped ({examples})")

    def remark(self, clause: str) -> None:
        if clause not in self.remarks:
            self.remarks.append(clause)

    def doubt(self, sentences: str) -> None:
        self.doubts.append(sentences)

    def lines(self, source: str) -> list[str]:
        """The summary's line about that source, or none if there is nothing to say."""
        clauses = self.skipped + self.remarks
        if not clauses:
            return []
        return [f"{source}: {'; '.join(clauses)}"]
