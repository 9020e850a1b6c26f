"""Says what an account could not tell."""

from collections.abc import Callable, Iterator, Sequence

from pvsentry.energy.account import UnitAccount

MOST_NAMED = 3


def account_notices(accounts: Sequence[UnitAccount]) -> Iterator[str]:
    def unjudged(account: UnitAccount) -> bool:
        return account.days["no_reference"].sum() > account.days["daylight"].sum() / 2

    told: list[tuple[Callable[[UnitAccount], bool], str]] = [
        (
            unjudged,
            "there is mostly no neighbour or irradiance to compare with. There the expected energy "
            "is the delivered energy, so losses other than stops do not show",
        ),
        (
            lambda account: not account.watts,
            "only a current is logged, so there is an availability but no energy",
        ),
        (
            lambda account: account.watts and not account.nameplate,
            "no nameplate is known, so there is no yield or performance ratio. Set "
            "plant.peak_power",
        ),
    ]
    for applies, text in told:
        if units := [account.unit for account in accounts if applies(account)]:
            named = ", ".join(units) if len(units) <= MOST_NAMED else f"{len(units)} units"
            yield f"{named}: {text}."
