"""Text files as people save them."""

from pathlib import Path

from sidelong.session.errors import InputError


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding, with `\\n` line ends."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
