"""Which units each unit is compared with. The comparison then shows which of them are its peers."""

from collections import defaultdict

import numpy as np

from pvsentry.models.site.tables import CANDIDATE, UNIT, WEATHER, SiteTables, named

TRIAL_DAYS = 5


def fill_candidates(tables: SiteTables) -> None:
    """Gives each free place to the nearest unit in the list, as inputs of one inverter are."""
    units, chosen = named(tables.units, UNIT), named(tables.candidates, CANDIDATE)["unit"]
    groups, parents = units["group"].tolist(), units["parent"].tolist()
    members = defaultdict(list)
    for row, group in enumerate(groups):
        members[group].append(row)
    barred = np.zeros(chosen.shape, bool)
    for rows in members.values():
        for place, row in enumerate(rows):
            # A unit that is alone in its group takes any peer.
            pool, at = (rows, place) if len(rows) > 1 else (range(len(groups)), row)
            taken = [int(each) for each in chosen[row].tolist()]
            for which, other in enumerate(taken):
                if other >= 0 and (
                    _are_related(parents, row, other)
                    or (len(rows) > 1 and groups[other] != groups[row])
                ):
                    taken[which], barred[row, which] = -1, True
            free = [which for which, other in enumerate(taken) if other < 0 and which != WEATHER]
            for distance in range(1, len(pool)):
                if not free:
                    break
                other = pool[(at + (distance + 1) // 2 * (-1) ** distance) % len(pool)]
                if other not in taken and not _are_related(parents, row, other):
                    taken[free.pop(0)] = other
            chosen[row] = taken
    tables.forget_pairs(barred)


def try_other_candidates(tables: SiteTables) -> None:
    """In a site too large for every pair, each unit's worst candidate makes way for another."""
    units, candidates = named(tables.units, UNIT), named(tables.candidates, CANDIDATE)
    count, places = candidates.shape
    if count <= places:
        return
    rows = np.arange(count)
    scatter = np.where(candidates["days"] > 0, candidates["variance"], np.inf)
    scatter[:, WEATHER] = -1
    worst = scatter.argmax(axis=1)
    units["next_candidate"] += 1
    # A large prime steps through the whole site, far from the neighbours that were tried first.
    others = (rows + units["next_candidate"].astype(np.int64) * 7919) % count
    fit = (
        (others != rows)
        & (units["days"] >= TRIAL_DAYS)
        & (units["group"][others] == units["group"])
        & (units["parent"][others] != rows)
        & (units["parent"] != others)
        & (candidates["unit"] != others[:, None]).all(axis=1)
    )
    candidates["unit"][rows[fit], worst[fit]] = others[fit]
    tables.forget_pairs((rows[fit], worst[fit]))


def _are_related(parents: list[float], one: int, other: int) -> bool:
    return parents[one] == other or parents[other] == one
