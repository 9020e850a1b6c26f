"""The known column names of vocabulary.toml, with the user's own, as compiled patterns."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path

from pvsentry.schemas.reading import FileLayout, ReadOptions

VAGUE_RANK = 9
MEASURED_RANK = 8
"""Of names that count only with a unit of measure."""
LINK_RANK = -1
CALENDAR = ("year", "month", "day", "hour", "minute", "second")

_DATA = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


@lru_cache(maxsize=65_536)
def squash(name: str) -> str:
    """A name's letters and digits, in lower case and without accents. A dot parts two numbers."""
    name = re.sub(r"(?<=\d)[\W_]+(?=\d)", "\0", unicodedata.normalize("NFKD", name).casefold())
    return re.sub(r"[^\w\0]|_", "", name).replace("\0", ".")


class Vocabulary:
    def __init__(self, own: Mapping[str, Sequence[str]]) -> None:
        """`own` has the user's names for channels, for parts of a plant and for other columns."""
        added = {key: [re.escape(squash(name)) for name in names] for key, names in own.items()}
        parts = {
            key: "|".join([*added.get(key, ()), _DATA["parts"][key]]) for key in _DATA["parts"]
        }
        self._words = _DATA["words"] | parts
        self.channels = [
            *((self._compile(added[c]), c, 1) for c in _DATA["channels"] if added.get(c)),
            *(
                (self._compile(patterns), channel, rank)
                for channel, lists in _DATA["channels"].items()
                for rank, patterns in enumerate(lists)
            ),
            *((self._compile(p), c, LINK_RANK) for c, p in _DATA["dc_link"].items()),
            *((self._compile(p), c, VAGUE_RANK) for c, p in _DATA["vague"].items()),
            *((self._compile(p), c, MEASURED_RANK - 1) for c, p in _DATA["by_measure"].items()),
            *((self._compile(p), c, MEASURED_RANK) for c, p in _DATA["with_measure"].items()),
        ]
        """Each pattern with its channel and its rank."""
        self.device = re.compile(rf"({parts['device']})(\d+(?:\.\d+)*)")
        self.input = re.compile(
            rf"(?:(?P<cb>{parts['combiner']})|(?P<str>{parts['string']})|{parts['input']})"
            r"(?P<number>\d+(?:\.\d+)*)"
        )
        self.foreign = re.compile(rf"(^|[\W_])({parts['foreign']})\d*($|[\W_])")
        self.bad_quality = re.compile(parts["bad_quality"], re.IGNORECASE)
        self._roles = {
            role: [self._compile([pattern, *added.get(role, ())]) for pattern in patterns]
            for role, patterns in _DATA["roles"].items()
        }

    def rank_as(self, role: str, key: str) -> int | None:
        """How surely a squashed name is that of such a column: 0 is surest."""
        ranks = (rank for rank, pattern in enumerate(self._roles[role]) if pattern.fullmatch(key))
        return next(ranks, None)

    def columns_as(self, role: str, names: Iterable[str]) -> list[int]:
        return [n for n, name in enumerate(names) if self.rank_as(role, squash(name)) is not None]

    def _compile(self, patterns: Sequence[str]) -> re.Pattern[str]:
        ways = []
        for pattern in patterns:
            one, plus, other = pattern.partition(" + ")
            ways += [f"{one}{{links}}?{other}", f"{other}{{links}}?{one}"] if plus else [pattern]
        return re.compile(
            re.sub(r"\{([a-z]+)\}", lambda word: f"(?:{self._words[word[1]]})", "|".join(ways))
        )


STATISTIC: str = _DATA["parts"]["statistic"]


def vocabulary_of(options: ReadOptions | None = None) -> Vocabulary:
    names = options.names if options else {}
    return _vocabulary(tuple(sorted(names.items())))


@cache
def _vocabulary(own: tuple[tuple[str, tuple[str, ...]], ...]) -> Vocabulary:
    return Vocabulary(dict(own))


def with_layout(options: ReadOptions, names: Iterable[str]) -> tuple[ReadOptions, str | None]:
    """The options for a file with these columns, and the name of the layout that it matches."""
    keys = set(map(squash, names))
    for layout in (*options.layouts, *(FileLayout(**known) for known in _DATA["layouts"])):
        if keys.issuperset(map(squash, layout.has)):
            stated = layout.model_dump(exclude={"name", "has"})
            return ReadOptions(**stated).overridden_by(options), layout.name
    return options, None
