"""The `pvsentry` command: finds the subcommands and turns bad input into exit status 2."""

import errno
import gc
import importlib
import os
import pkgutil
import sys
from typing import Any, NoReturn

import click

from pvsentry.cli import commands
from pvsentry.cli.output.terminal import allow_any_text, announce_compiling, printable
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.release import RELEASE


class Refusal(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Imports a command only when it is asked for, so that each pays only for its own libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except InputError as error:
            raise Refusal(printable(str(error))) from error
        # Click would give these status 1, which is that of a failed verification.
        except BrokenPipeError:
            _leave(141)
        except (KeyboardInterrupt, SystemError) as error:
            if not _was_interrupted(error):
                raise
            _leave(130)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            click.echo(f"Error: cannot write: {error.strerror}. Free some space.", err=True)
            _leave(Refusal.exit_code)


def _was_interrupted(error: BaseException | None) -> bool:
    """Compiled code wraps a Ctrl-C in a SystemError."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _leave(status: int) -> NoReturn:
    try:
        sys.stdout.flush()
    except OSError:  # Or Python's own last flush would fail aloud.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    raise click.exceptions.Exit(status)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(RELEASE)
def main() -> None:
    """Find faults in grid-connected solar plants."""


def run() -> None:
    """The process's entry, with the settings that a library may not make for its caller."""
    # Our matrices are small: more threads only spin. Imports make many objects and no garbage.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    allow_any_text()
    announce_compiling()
    try:
        main(prog_name="pvsentry")
    finally:
        gc.freeze()  # Spares the exit a last search for garbage.
