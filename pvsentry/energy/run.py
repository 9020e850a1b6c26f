"""Monitors recordings, and gives their accounts."""

from typing import Any

from pvsentry.batch.monitoring import Monitor
from pvsentry.batch.run_files import ProgressBar, feed_files
from pvsentry.energy.account import UnitAccount
from pvsentry.energy.meter import Meters
from pvsentry.energy.notices import account_notices
from pvsentry.energy.site_account import accounts_of
from pvsentry.schemas.config import Config
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.frames import Notify
from pvsentry.text.zones import with_zone_of_files


def run_accounts(
    data: Any,
    config: Config,
    model: FittedModel | None,
    reading: ReadOptions,
    site: str | None,
    unit: str | None,
    notify: Notify,
    bar: ProgressBar,
) -> tuple[list[UnitAccount], list[str]]:
    """Also a message for each input that gave no account.

    A unit that is too short to monitor still has an energy, so that is only a notice here.
    """
    config, meters = with_zone_of_files(config, reading), Meters()
    monitor = Monitor(config, model, notify, meters.observe)
    problems = feed_files(monitor, data, reading, site, unit, bar)
    for unmonitored in monitor.finish():
        notify(unmonitored)
    accounts = accounts_of(meters, monitor.summaries, config)
    for notice in account_notices(accounts):
        notify(notice)
    counted = {account.place for account in accounts}
    problems += [
        f"{summary.unit} has no account, as too little power, current or energy is logged for it. "
        "`pvsentry inspect` shows how its columns were read."
        for summary in monitor.summaries
        if (summary.site, summary.unit) not in counted
    ]
    return accounts, problems
