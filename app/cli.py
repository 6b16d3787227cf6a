"""The command line. Commands import their libraries when they run, so `--help` is instant."""

import io
import pkgutil
import sys
from importlib import import_module

import typer

from sidelong import commands
from sidelong.session.errors import CrashError, SidelongError

app = typer.Typer(
    help="Run covert-attention experiments, decode attention from EEG live, and reanalyse them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in pkgutil.iter_modules(commands.__path__):
    if not _module.name.startswith("_"):
        _command = import_module(f"sidelong.commands.{_module.name}").command
        app.command(_module.name.rstrip("_"))(_command)


def main() -> None:
    """Run one command. A refusal is one message and exit status 2, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page may lack µ, ° or ±
            stream.reconfigure(errors="replace", line_buffering=True)
    try:
        app(prog_name="sidelong")
    except SidelongError as error:
        print(*getattr(error, "__notes__", ()), f"sidelong: {error}", sep="", file=sys.stderr)
        sys.exit(1 if isinstance(error, CrashError) else 2)
