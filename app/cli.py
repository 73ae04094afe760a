"""The `remlife` command."""

import sys

import typer

from engine.errors import InputError, RunError

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@cli.callback()
def remlife() -> None:
    """Sensor readings in; reliability, remaining life and next inspection out."""


def main() -> None:
    """Run a command. A mistake in its input is a message and exit code 2, not a traceback."""
    try:
        cli(prog_name="remlife")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
