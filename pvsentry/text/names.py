"""Units as people are shown them: without the site or the file that all of them share."""

from collections.abc import Iterable

from pvsentry.alarms.records import Place
from pvsentry.streams.readers.frames import DEFAULT_SITE


class UnitNames:
    def __init__(self, places: Iterable[Place]) -> None:
        places = set(places)
        self._several_sites = len({site for site, _ in places}) > 1
        files = {unit.partition("/")[0] for _, unit in places}
        shared = len(files) == 1 and len(places) > 1 and all("/" in unit for _, unit in places)
        self._file = f"{files.pop()}/" if shared else ""

    def of(self, site: str, unit: str) -> str:
        return self.at(site, self.within_site(unit))

    def with_site(self, site: str, unit: str) -> str:
        return (
            self.within_site(unit) if site == DEFAULT_SITE else f"{site} / {self.within_site(unit)}"
        )

    def within_site(self, unit: str) -> str:
        return unit.removeprefix(self._file)

    def at(self, site: str, units: str) -> str:
        return f"{site} / {units}" if self._several_sites and site != DEFAULT_SITE else units
