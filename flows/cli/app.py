"""The entry point, which runs a command and turns errors into messages and exit statuses."""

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

_EXIT_BAD_DATA = 1
_EXIT_BAD_USAGE = 2
_EXIT_INTERRUPTED = 130  # Shells report a process that SIGINT ended as 128 + 2.


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run `terrain` with these arguments, or the process's own, and exit."""
    if arguments is None:
        _tune_process()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    debug, verbose = "--debug" in arguments, "--verbose" in arguments
    arguments = [argument for argument in arguments if argument not in ("--debug", "--verbose")]
    if "--prefect" in arguments and not debug:
        # Keep Prefect's log off the terminal, which gets our own summary. The server still has it.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    console.has_shown_json = False
    try:
        with console.showing_log(verbose):
            create_app(arguments[0] if arguments else "")(arguments, prog_name="terrain")
    except SystemExit as stop:
        # Click prints a usage error and exits while handling it, so the error is the context.
        if describe := getattr(stop.__context__, "format_message", None):
            _show_error_as_json(UsageError(describe()), arguments)
        raise
    except KeyboardInterrupt:
        sys.exit(_EXIT_INTERRUPTED)
    except BrokenPipeError:
        # Python flushes standard output again at exit, and would print a second error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_EXIT_BAD_DATA)
    except Exception as error:
        if debug:
            raise
        message = error if isinstance(error, TerrainError) else findings_of(error)[0]
        console.note(f"error: {message}")
        _show_error_as_json(error, arguments)
        sys.exit(_EXIT_BAD_USAGE if isinstance(error, UsageError) else _EXIT_BAD_DATA)
    sys.exit(0)


def _tune_process() -> None:
    """Make starting and stopping cheap, which matters because most commands are short."""
    gc.set_threshold(400_000)  # Imports make many objects and no garbage.
    atexit.register(gc.freeze)  # This skips the full garbage collection at exit.
    # Idle OpenBLAS threads spin, and our work is already parallel by file.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pydantic looks for plugins by reading the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")


def create_app(only: str = "") -> typer.Typer:
    """Create the Typer application, with every command or, to start faster, `only` that one."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Importing rich would double the time of --help.
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_global_options)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [only] if only in names else names:
        module = import_module(f"{commands.__name__}.{name}")
        if isinstance(module.command, typer.Typer):
            app.add_typer(module.command, name=name)
        else:
            settings = getattr(module, "CONTEXT_SETTINGS", None)
            app.command(name, context_settings=settings)(module.command)
    return app


def _show_version(is_requested: bool) -> None:
    if is_requested:
        typer.echo(f"crc-terrain {__version__}")
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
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
    # `main` removes --debug and --verbose, so that they may stand anywhere. This lists them.


def _show_error_as_json(error: Exception, arguments: Sequence[str]) -> None:
    """Print an error as JSON, if JSON was asked for and no result has been printed."""
    is_json_format = "--format=json" in arguments or ("--format", "json") in pairwise(arguments)
    if ("--json" in arguments or is_json_format) and not console.has_shown_json:
        console.show_json({"ok": False}, findings_of(error))
