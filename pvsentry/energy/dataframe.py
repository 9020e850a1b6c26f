"""`performance` for Python programs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from pvsentry.api import _configure
from pvsentry.batch.run_files import no_progress
from pvsentry.energy.run import run_accounts
from pvsentry.energy.statement import COLUMNS, TEXT_COLUMNS, Period, flat, site_rows, unit_rows
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.files.model_file import load_model


def performance(
    data: Any,
    *,
    by: Period | None = None,
    sites: bool = False,
    baseline: str | float | None = None,
    model: FittedModel | Path | str | None = None,
    site: str | None = None,
    unit: str | None = None,
    config: Mapping[str, Any] | Path | str | None = None,
) -> pd.DataFrame:
    """The energy account: a row for each unit, or with `sites` for each site. Energies are in Wh.

    `by` is "day" or "month", for a row in each. The other arguments are those of `detect`. What
    was assumed or skipped is in the result's `attrs["notices"]`. Raises `InputError`.
    """
    if by not in (None, *get_args(Period)):
        raise InputError(f'by is {by!r}. Give "day", "month" or None.')
    if baseline is not None and model is not None:
        raise InputError("Give a baseline or a model, not both.")
    if isinstance(data, list | tuple) and not data:
        raise InputError("The list of recordings is empty. Give at least one.")
    notices: list[str] = []
    fitted = load_model(model) if isinstance(model, Path | str) else model
    plant, reading = _configure(config, baseline), ReadOptions()
    accounts, problems = run_accounts(
        data, plant, fitted, reading, site, unit, notices.append, no_progress
    )
    if problems:
        raise InputError("\n".join(problems))
    rows = (site_rows if sites else unit_rows)(accounts, by)
    table = pd.DataFrame(map(flat, rows), columns=list(COLUMNS))
    table = table.astype({name: float for name in COLUMNS if name not in TEXT_COLUMNS})
    table.attrs["notices"] = tuple(notices)
    return table
