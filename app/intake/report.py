"""What became of the readings that were sent: nothing is dropped without being counted here."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from app.formats.readings import Rejection

MAX_LISTED = 1_000
"""Rejected rows, and ignored names, that a report spells out."""


@dataclass
class Report:
    accepted: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    causes: Counter[str] = field(default_factory=Counter)
    """Every rejected row, listed or not."""
    missing: Counter[str] = field(default_factory=Counter)
    """Values that were treated as missing, by their flaw."""
    ignored: Counter[str] = field(default_factory=Counter)
    """Values under names that match nothing."""
    notes: dict[str, str] = field(default_factory=dict)
    """What was assumed, by topic."""

    def reject(self, row: int, reason: str, cause: str) -> None:
        self.causes[cause] += 1
        if len(self.rejected) < MAX_LISTED:
            self.rejected.append(Rejection(row, reason, cause))

    def ignore(self, name: str) -> None:
        known = name in self.ignored or len(self.ignored) < MAX_LISTED
        self.ignored[name if known else "(further names)"] += 1

    def document(self) -> dict[str, Any]:
        """The answer to the sender. What is empty is left out, apart from `rejected`."""
        rejected = [{"index": row, "reason": reason} for row, reason, _ in sorted(self.rejected)]
        document = {"accepted": self.accepted, "rejected": rejected}
        more = {
            "more_rejected": self.causes.total() - len(rejected),
            "missing": dict(self.missing),
            "ignored": [name[:500] for name in self.ignored],
            "notes": list(self.notes.values()),
        }
        return document | {key: value for key, value in more.items() if value}
