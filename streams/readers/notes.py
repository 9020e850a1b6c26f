"""Sums up notices that differ only in whom they are about and in their figures."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pvsentry.streams.readers.table import Notify

_FEW = 2
"""Up to so many notices of one kind are each given."""


class SummedNotes:
    def __init__(self, notify: Notify, noun: str) -> None:
        """`noun` is the plural for what the notices are about, such as `files`."""
        self._notify, self._noun = notify, noun
        self._held: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        self._given: set[str] = set()
        self._diverted: list[tuple[str, str]] | None = None

    @contextmanager
    def diverted(self, into: list[tuple[str, str]]) -> Iterator[None]:
        """Meanwhile each subject and notice goes `into` the list, to be added in its turn."""
        self._diverted = into
        try:
            yield
        finally:
            self._diverted = None

    def add_all(self, notes: Iterable[tuple[str, str]]) -> None:
        for subject, notice in notes:
            self.add(subject, notice)

    def add(self, subject: str, notice: str) -> None:
        if self._diverted is not None:
            self._diverted.append((subject, notice))
        elif notice not in self._given:
            self._given.add(notice)
            kind = notice.replace(subject, "")
            kind = re.sub(
                r", and [\d,]+ more like it|'[^']*'|\d[\d.,:]* ?(min|[a-z]+\b)?", "", kind
            )
            self._held[kind][subject].append(notice)

    def flush(self) -> None:
        if self._diverted is not None:
            return
        for by_subject in self._held.values():
            first, *others = by_subject
            if len(by_subject) <= _FEW:
                for notice in (notice for own in by_subject.values() for notice in own):
                    self._notify(notice)
                continue
            names = ", ".join(
                re.split(r"[/\\]", name)[-1] if self._noun == "files" else name
                for name in others[:3]
            )
            more = ", ..." * (len(others) > 3)
            self._notify(
                f"{by_subject[first][0]} Likewise for {len(others):,} more {self._noun}: "
                f"{names}{more}"
            )
        self._held.clear()
