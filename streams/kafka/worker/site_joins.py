"""Runs each site's join on what the readings topic holds, with a checkpoint for each site."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pvsentry.schemas import wire
from pvsentry.schemas.commands import Configure, NewBaseline
from pvsentry.schemas.config import Config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LATEST_TIME, Frame
from pvsentry.streams.kafka.transport.records import Order, Publication, SiteFrame
from pvsentry.streams.runtime.site_join import SiteJoin
from pvsentry.streams.runtime.site_member import REMEMBERED
from pvsentry.streams.runtime.site_weather import is_weather

_BLOB = "site/"


@dataclass
class JoinedSite(State, wire="JoinedSite"):
    join: SiteJoin = field(default_factory=SiteJoin)
    publication: Publication | None = None
    """The latest."""


class JoinFailed(Exception):
    """The site's join has been started afresh. `held` are the frames that were waiting in it."""

    def __init__(self, cause: Exception, held: list[Frame]) -> None:
        super().__init__(f"{type(cause).__name__}: {cause}")
        self.held = held


class SiteJoins:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._sites: dict[str, JoinedSite] = {}
        self._dirty: set[str] = set()

    def take(self, entry: Frame | SiteFrame) -> list[Frame]:
        """The frames that can go on to the agents. Raises `JoinFailed`."""
        frame = entry.frame if isinstance(entry, SiteFrame) else entry
        site = self._site(frame.site)
        if not site.join.knows(frame.unit) and not is_weather(frame):
            site.join.configure(frame.unit, self._config.settings_for(frame.unit))
        try:
            if not isinstance(entry, SiteFrame):
                return [*site.join.take(frame), *_first_frames(site.join, frame.unit)]
            site.publication = entry.publication or site.publication
            return site.join.take(frame, _hold_from(site, entry.hold_from))
        except (MemoryError, OSError, ImportError):
            raise
        except Exception as error:  # One site must not stop all others.
            raise JoinFailed(error, [*self._restart(site), frame]) from error

    def obey(self, order: Order) -> None:
        if isinstance(order.command, Configure):
            self._site(order.site).join.configure(order.unit, order.command.settings)
        elif isinstance(order.command, NewBaseline) and order.site in self._sites:
            self._site(order.site).join.renew(order.unit)

    def longest_hold(self, frame: Frame) -> float:
        """Seconds for which the unit's next live row may wait for the rest of its site."""
        join = self._sites[frame.site].join
        if (member := join.members.get(frame.unit)) is None or member.prompt:
            return 0.0
        interval = join.length / NS
        others = len(join.compared) > 1 or join.weather.series
        return interval + (max(join.grace, 2 * interval) if others else 0.0)

    def blobs(self, everything: bool) -> dict[str, bytes]:
        names, self._dirty = self._sites if everything else self._dirty, set()
        return {_BLOB + name: wire.encode(self._sites[name]) for name in names}

    def load(self, blobs: dict[str, bytes]) -> None:
        for name, blob in blobs.items():
            if name.startswith(_BLOB):
                self._sites[name.removeprefix(_BLOB)] = wire.decode(blob, JoinedSite)

    def _site(self, name: str) -> JoinedSite:
        self._dirty.add(name)
        return self._sites.get(name) or self._sites.setdefault(name, JoinedSite())

    def _restart(self, site: JoinedSite) -> Iterator[Frame]:
        old, site.join = site.join, SiteJoin(grace=site.join.grace)
        for unit, member in old.members.items():
            settings = self._config.settings_for(unit)
            site.join.configure(unit, settings.model_copy(update={"plant": member.plant}))
            yield from member.held


def _first_frames(join: SiteJoin, unit: str) -> list[Frame]:
    """A unit's first reading has no reference to wait for, and shows that its gateway works."""
    if (member := join.members.get(unit)) is None or member.step:
        return []
    first, member.held = member.held, []
    return first


def _hold_from(site: JoinedSite, given: int) -> int:
    """A publisher knows only of its own units, so the site's others are awaited for a while.

    That is the site's grace, or as long as the publication spans, up to two days.
    """
    join, published = site.join, site.publication
    if published is None:
        return given
    others = set(join.compared).difference(published.units)
    span = min(published.end - published.start, REMEMBERED)
    patience = max(round(join.grace * NS), 2 * join.length) + span
    members = (join.members[unit] for unit in others)
    due = [member.latest + max(round(member.step * NS), 1) for member in members]
    if not (awaited := [time for time in due if time >= join.last_heard - patience]):
        return given
    reached = published.end if given == LATEST_TIME else given
    return min(given, max(min(awaited), reached - patience))
