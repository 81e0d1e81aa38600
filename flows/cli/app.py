"""Gathers the commands, and turns errors into messages and exit codes."""

import atexit
import gc
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from typing import Annotated, NoReturn

import typer

from flows.cli import commands, console
from terrain_io import __version__
from terrain_io.support.errors import TerrainError, UsageError, findings_of

_BAD_DATA, _BAD_USAGE, _INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run `terrain` with these arguments, or the process's own, and exit."""
    if arguments is None:
        _tune_process()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    debug, verbose = "--debug" in arguments, "--verbose" in arguments
    arguments = [argument for argument in arguments if argument not in ("--debug", "--verbose")]
    if "--prefect" in arguments and not debug:
        # The run's logs still reach the server; the terminal gets our summary or our error.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    console.has_shown_json = False
    try:
        with console.showing_log(verbose):
            _app(arguments[0] if arguments else "")(arguments, prog_name="terrain")
    except SystemExit as stop:
        # The parser has printed its own complaint, and exits while it handles that.
        if describe := getattr(stop.__context__, "format_message", None):
            _show_failure(UsageError(describe()), arguments)
        raise
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        # Python flushes standard output again at exit, which would fail aloud.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_BAD_DATA)
    except Exception as error:
        if debug:
            raise
        said = error if isinstance(error, TerrainError) else findings_of(error)[0]
        console.note(f"error: {said}")
        _show_failure(error, arguments)
        sys.exit(_BAD_USAGE if isinstance(error, UsageError) else _BAD_DATA)
    sys.exit(0)


def _tune_process() -> None:
    """Make starting and stopping cheap, which matters because most commands are short."""
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # spares a last collection of everything
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin; we work by file
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # finding none reads every package


def _app(wanted: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # importing rich would double the time of --help
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        module = import_module(f"{commands.__name__}.{name}")
        if isinstance(module.command, typer.Typer):
            app.add_typer(module.command, name=name)
        else:
            app.command(name, context_settings=getattr(module, "SETTINGS", None))(module.command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"crc-terrain {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show an error's traceback.")] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log each step on standard error.")
    ] = False,
) -> None:
    """Build, convert and query the CRC 500 m terrain data base.

    \b
    Example:
      terrain demo sample && terrain build sample/recipe.toml
    """


def _show_failure(error: Exception, arguments: Sequence[str]) -> None:
    """Give an error as JSON, if that was asked for and no result has been printed."""
    is_format = "--format=json" in arguments or ("--format", "json") in pairwise(arguments)
    if ("--json" in arguments or is_format) and not console.has_shown_json:
        console.show_json({"ok": False}, findings_of(error))
