"""Watches a monitor's run, and writes its report."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from pvsentry.energy.account import UnitAccount
from pvsentry.energy.meter import Meters
from pvsentry.report.page import render
from pvsentry.report.traces.trace import Trace
from pvsentry.schemas.config import Config
from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.frames import Notify
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.summary import Summary


class Recorder:
    """Give `notify` and `observe` to a `Monitor`, and `write` when it has finished."""

    def __init__(self, path: Path, notify: Notify, meters: Meters) -> None:
        """Refuses a bad `path` now, rather than after a long run."""
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report {path}: the report is HTML. End its name in .html.")
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            raise InputError(f"--report {path}: name a file in a folder that exists.")
        self.path, self._notify, self._meters = path, notify, meters
        self._notices: list[str] = []
        self.traces: dict[tuple[str, str], Trace] = defaultdict(Trace)

    def notify(self, notice: str) -> None:
        self._notices.append(notice)
        self._notify(notice)

    def observe(self, emissions: list[Emission]) -> None:
        tick = emissions[0].tick
        self.traces[tick.site, tick.unit].take(emissions)
        self._meters.observe(emissions)

    def write(
        self,
        summaries: Sequence[Summary],
        problems: Sequence[str],
        accounts: Sequence[UnitAccount],
        config: Config,
        title: str = "Fault report",
    ) -> None:
        """An older report is replaced whole or not at all."""
        units = [(summary, self.traces[summary.site, summary.unit]) for summary in summaries]
        page = render(units, self._notices, problems, title, accounts, config)
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}")
        try:
            draft.write_bytes(page.encode(errors="replace"))
            draft.replace(self.path)
        except OSError as error:
            if os.path.exists(draft):
                draft.unlink()
            raise InputError(
                f"--report {self.path} cannot be written: {error.strerror}. Choose another place."
            ) from None
