import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from pvsentry.energy.statement import Period
    from pvsentry.schemas.config import Config


@click.command("performance")
@common.files_argument
@common.config_options
@common.model_option
@common.site_option
@common.unit_option
@click.option(
    "--by", type=click.Choice(["day", "month"]), help="Give each day or month, not the whole span."
)
@click.option("--sites", is_flag=True, help="Give each site's sums, in place of its units'.")
@common.json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, for a spreadsheet.")
@reading_options
def command(
    files: tuple[Path, ...],
    config: "Config",
    model: Path | None,
    site: str | None,
    unit: str | None,
    by: "Period | None",
    sites: bool,
    as_json: bool,
    as_csv: bool,
    reading: ReadOptions,
) -> None:
    """Show what each unit delivered, what it should have, and where the rest went."""
    from pvsentry.cli.output.terminal import notify, progress
    from pvsentry.energy.run import run_accounts
    from pvsentry.energy.statement import COLUMNS, flat, site_rows, unit_rows
    from pvsentry.streams.files.model_file import load_model
    from pvsentry.text.spreadsheet import spreadsheet_lines

    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    fitted = load_model(model) if model else None
    accounts, problems = run_accounts(files, config, fitted, reading, site, unit, notify, progress)
    rows = (site_rows if sites else unit_rows)(accounts, by)
    if as_json:
        for row in rows:
            print(json.dumps(row, separators=(",", ":")))
    elif as_csv and accounts:
        lines = spreadsheet_lines(COLUMNS, map(flat, rows))
        sys.stdout.buffer.writelines(line.encode(errors="replace") for line in lines)
    elif accounts:
        from pvsentry.cli.output.performance import print_accounts

        print_accounts([] if sites else list(rows), list(site_rows(accounts, by)))
    if problems:
        raise InputError("\n".join(problems))
