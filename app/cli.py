"""The command line. Commands import their libraries when they run, so `--help` is instant."""

import atexit
import gc
import io
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from sidelong import __version__, commands
from sidelong.session.errors import CrashError, SidelongError

app = typer.Typer(
    help="Run covert-attention experiments, decode attention from EEG live, and reanalyse them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sidelong {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """The options that come before a command."""


for _module in pkgutil.iter_modules(commands.__path__):
    if not _module.name.startswith("_"):
        _command = import_module(f"sidelong.commands.{_module.name}").command
        app.command(_module.name.rstrip("_"))(_command)


def main() -> None:
    """Run one command. Bad input gives one message and exit status 2, never a traceback."""
    atexit.register(gc.freeze)  # or exiting collects the libraries' objects, for up to a second
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page may lack µ, ° or ±
            stream.reconfigure(errors="replace", line_buffering=True)
    if "--eeg" in sys.argv[:-1]:  # on Windows, a stream's `*` would become the names of files
        at = sys.argv.index("--eeg")
        sys.argv[at : at + 2] = [f"--eeg={sys.argv[at + 1]}"]
    try:
        app(prog_name="sidelong")
    except SidelongError as error:
        print(*getattr(error, "__notes__", ()), f"sidelong: {error}", sep="", file=sys.stderr)
        sys.exit(1 if isinstance(error, CrashError) else 2)
