"""How each source is doing, for the log, the metrics and `pvsentry status`."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

MOST_NOTES = 200
MOST_IGNORED_FIELDS = 30


@dataclass
class SourceStatus:
    name: str
    log: Callable[[str], None]
    problem: str | None = None
    since: float = field(default_factory=time.time)
    """When it last began or ceased to have a problem."""
    connected: bool = False
    last_reading: float | None = None
    counts: Counter[str] = field(default_factory=Counter)
    ignored_fields: list[str] = field(default_factory=list)
    """The first numeric fields that were no channel."""
    _noted: set[str] = field(default_factory=set)

    @property
    def up(self) -> bool:
        return self.connected and self.problem is None

    def note(self, text: str, kind: str | None = None) -> None:
        """Says each thing, or each `kind` of thing, once."""
        if (key := kind or text) not in self._noted and len(self._noted) < MOST_NOTES:
            self._noted.add(key)
            self.log(f"{self.name}: {text}")

    def ignore_field(self, name: str) -> None:
        if len(self.ignored_fields) < MOST_IGNORED_FIELDS:
            name = "".join(filter(str.isprintable, name[:60]))
            if name not in self.ignored_fields:
                self.ignored_fields.append(name)

    def fail(self, problem: str) -> None:
        self.counts["failures"] += 1
        if self.problem is None:
            self.since = time.time()
        if problem != self.problem:
            self.log(f"{self.name}: {problem}.")
        self.problem = problem

    def succeed(self) -> None:
        if self.problem is not None:
            self.log(f"{self.name}: it works again.")
            self.since = time.time()
        self.problem, self.connected = None, True
