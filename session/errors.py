"""The errors that Sidelong raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class SidelongError(Exception):
    """The base class of every error that Sidelong raises on purpose.

    Its message names the cause and the remedy. The command line prints it without a traceback.

    Examples
    --------
    >>> import sidelong
    >>> try:
    ...     sidelong.Session("no-such-folder")
    ... except sidelong.SidelongError as error:
    ...     print(error)
    no-such-folder is not a session folder: it does not exist.
    """


class InputError(SidelongError, ValueError):
    """A file, setting or argument cannot be used."""


class DeviceError(SidelongError):
    """A device or stream is missing, is unsuitable, or has failed."""


class CrashError(SidelongError):
    """One of Sidelong's processes ended unexpectedly, and the input was not the cause."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'X'?" with the known word nearest to `word`, or "" if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def listed(names: Iterable[object], most: int = 12, longest: int = 60) -> str:
    """Join names for a message: the first `most` of them, each cut to `longest` characters."""
    texts = [str(name)[:longest] for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
