import json

import click

from pvsentry.cli.options import common


@click.command("agents")
@common.json_option
def command(as_json: bool) -> None:
    """List the agents, in the order in which a frame passes them."""
    from pvsentry.agents.catalog import AGENTS
    from pvsentry.agents.prepare.intake import Intake
    from pvsentry.streams.runtime.topology import INTAKE

    listed = [(INTAKE, ["frames"], Intake.__doc__)]
    listed += [(a.name, [*a.inputs, *a.feedback], a.__doc__) for a in AGENTS]
    if as_json:
        for name, inputs, job in listed:
            print(json.dumps({"name": name, "inputs": inputs, "job": job}, ensure_ascii=False))
    else:
        from pvsentry.cli.output.tables import print_table

        rows = ((name, job or "", ", ".join(inputs)) for name, inputs, job in listed)
        print_table(("Agent", "Job", "Inputs"), rows)
