"""The `cosim` command. Each subcommand has a file, and imports what it needs only when it runs."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from cosim.cli import (
    check,
    compare,
    export,
    inspect,
    list_,
    new,
    plan,
    reproduce,
    run,
    schema,
    setup,
    size,
    survival,
    sweep,
)
from cosim.version import __version__


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help shows `<bool>` beside a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    run.run,
    plan.plan,
    check.check,
    setup.setup,
    list_.list_,
    new.new,
    inspect.inspect,
    compare.compare,
    sweep.sweep,
    size.size,
    survival.survival,
    export.export,
    reproduce.reproduce,
    schema.schema,
):
    app.command(_command.__name__.rstrip("_"), cls=_Command)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"microgrid-cosim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Co-simulate controllers, devices and an AC grid, each at its own time step."""


def main() -> None:
    app(prog_name="cosim")
