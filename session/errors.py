"""The errors that Sidelong raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class SidelongError(Exception):
    """The root: the command line prints these without a traceback."""


class InputError(SidelongError, ValueError):
    """A file, setting or argument cannot be used."""


class DeviceError(SidelongError):
    """A device or stream is missing, unfit or has failed."""


class CrashError(SidelongError):
    """One of Sidelong's processes ended, through no fault of the input."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the nearest known word; or nothing."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def listed(names: Iterable[object], most: int = 12, longest: int = 60) -> str:
    """Join names for a message: the first `most` of them, each cut to `longest` characters."""
    texts = [str(name)[:longest] for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
