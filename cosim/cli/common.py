"""What the subcommands share: options, and turning failures into a message and an exit status."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from cosim.errors import InputError, RunError, explain
from cosim.results.signals import TERMINATED, sigterm_as_interrupt

ScenarioArgument = Annotated[str, typer.Argument(help="A scenario file, or the name of a shipped study.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in devices.store.soc=0.2. May be repeated."),
]
DebugOption = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]


@contextmanager
def exit_status(debug: bool) -> Iterator[None]:
    """2 for bad input, 1 for a failed run, 130 after Ctrl-C and 143 after SIGTERM."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with sigterm_as_interrupt():
            yield
    except SystemExit as ending:
        if ending.code == TERMINATED:
            print("Terminated.", *getattr(ending.__cause__, "__notes__", ()), sep="\n", file=sys.stderr)
        raise
    except (typer.Exit, BrokenPipeError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            traceback.print_exc()
        if isinstance(error, KeyboardInterrupt):
            status, message = 130, "\n".join(["Interrupted.", *getattr(error, "__notes__", ())])
        elif isinstance(error, InputError | RunError):
            status, message = 2 if isinstance(error, InputError) else 1, str(error)
        else:
            status, message = 1, f"{explain(error)}\nThis is a fault in microgrid-cosim; --debug shows where."
        print(message, file=sys.stderr)
        raise typer.Exit(status) from None


def print_warnings(warnings: list[str], most: int = 12) -> None:
    for warning in warnings[:most]:
        print(f"warning: {warning}", file=sys.stderr)
    if len(warnings) > most:
        print(f"... and {len(warnings) - most} more warnings", file=sys.stderr)
