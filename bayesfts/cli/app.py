"""The command's entry point, and its exit codes."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from bayesfts.cli import commands, demo, inspecting
from bayesfts.cli.messages import ClosedPipe, emit, say, warning_shower
from bayesfts.cli.options import with_groups
from bayesfts.cli.spelling import with_flags
from bayesfts.core.errors import InputError
from bayesfts.core.version import __version__

BAD_INPUT, INTERRUPTED, CLOSED_PIPE, TERMINATED = 2, 130, 141, 143
_OBJECTS_PER_COLLECTION = 50_000

# Typer's errors come from Click, or from its own copy of it, and it does not export their base.
_UsageError: Any = next(c for c in typer.BadParameter.__mro__ if c.__name__ == "ClickException")


class _PlainHelp:
    """Typer lists its own --help as if it took a value of type <bool>."""

    def get_help_option(self, ctx: Any) -> Any:
        option = super().get_help_option(ctx)  # type: ignore[misc]
        option.metavar = ""
        return option


class _Command(_PlainHelp, TyperCommand): ...


class _Group(_PlainHelp, TyperGroup): ...


app = typer.Typer(
    cls=_Group, add_completion=False, context_settings={"help_option_names": ["-h", "--help"]}
)
_MODELLING = commands.fit, commands.update, commands.forecast, commands.backtest, commands.check
for _command in demo.demo, inspecting.inspect, *_MODELLING:
    app.command(cls=_Command)(with_groups(_command))


def _print_version(asked: bool) -> None:
    if asked:
        emit(f"bayesfts {__version__}\n")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", metavar="", callback=_print_version),
    ] = False,
) -> None:
    """Bayesian forecasts of curves that arrive in sequence. Start with: bayesfts demo"""


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit code."""
    command = typer.main.get_command(app)
    with warnings.catch_warnings():
        warnings.showwarning = warning_shower()
        try:
            code = command.main(list(arguments) or ["--help"], "bayesfts", standalone_mode=False)
        except InputError as error:
            problem = with_flags(str(error))
        except MemoryError:
            problem = "There is not enough memory. Use fewer components, draws or steps."
        except _UsageError as error:
            place = getattr(getattr(error, "ctx", None), "command_path", "bayesfts")
            problem = f"{error.format_message()}\nSee {place} --help."
        else:
            if code == INTERRUPTED:
                say("Interrupted.")
            return code or 0
    say(f"error: {problem}")
    return BAD_INPUT


def main() -> NoReturn:
    """Run the `bayesfts` command on this process's arguments, and exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page has no Greek letters
    # Arrays make few cycles, and each full pass of the collector walks every library's objects.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Leaving by an exception removes scratch files and stops workers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(TERMINATED))
    try:
        sys.exit(run(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except ClosedPipe:
        # Python flushes standard output as it exits, and would complain of the pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(CLOSED_PIPE)
