from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from pvsentry.dashboard.users import UserRole

users_option = click.option(
    "--users",
    type=click.Path(path_type=Path, dir_okay=False),
    required=True,
    envvar="PVSENTRY_USERS",
    show_envvar=True,
    help="The file of users, which the dashboard gets too.",
)


@click.group("user")
def command() -> None:
    """Manage the dashboard's named users. A running dashboard follows at once."""


@command.command("add")
@click.argument("name")
@users_option
@click.option(
    "--role",
    type=click.Choice(["viewer", "operator"]),
    required=True,
    help="A viewer sees everything. An operator may also act.",
)
def add(name: str, users: Path, role: "UserRole") -> None:
    """Add a user, or replace a user's token and role. Prints the token, this once."""
    from pvsentry.dashboard.users import add_user

    print(add_user(users, name, role))


@command.command("remove")
@click.argument("name")
@users_option
def remove(name: str, users: Path) -> None:
    """Remove a user, which ends their sessions."""
    from pvsentry.dashboard.users import remove_user

    remove_user(users, name)


@command.command("list")
@users_option
def list_users(users: Path) -> None:
    """List the users and their roles."""
    from pvsentry.dashboard.users import read_users

    for name, account in sorted(read_users(users).items()):
        print(f"{account.role:8}  {name}")
