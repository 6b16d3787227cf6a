"""Reading text files in whatever encoding people saved them."""

import codecs
import io
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sidelong.session.errors import InputError

MAX_TEXT_BYTES = 32_000_000
MAX_XML_DEPTH = 64

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zipped document, as Word and Excel write",
    b"\xd0\xcf\x11\xe0": "an old Office document",
    b"{\\rtf": "rich text",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
}
# Read as Windows-1252, other code pages give long runs of accents, or symbols that nobody types.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7f\xc0-\xff\xa0°µ±²–—‘’“”„«»…€£œ¿¡]")
_STRAY = "[\udc80-\udcff]"


class DecodedText(NamedTuple):
    """A file's text with `\\n` line ends, and how sure its encoding is."""

    text: str
    guess: str = ""
    """The code page that was assumed, if the file was not Unicode and none was given."""
    doubtful: bool = False
    """Whether letters outside ASCII may well be wrong."""


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Read a whole file, or raise `InputError` if it cannot be read or has over `limit` bytes."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name a file.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit:,} bytes for such a file.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a file's text in whatever encoding it has, with `\\n` line ends."""
    return decode(read_bytes(path, limit), path).text


def decode(data: bytes, path: Path, encoding: str = "") -> DecodedText:
    """Decode by the byte-order mark, else as `encoding`, else as Unicode, else by a guess."""
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is not plain text: it is {what}. Save it as UTF-8 text.")
    known = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    try:
        # Not final: a crash may have cut the last character in two.
        name = known or unicode_encoding(data)
        whole = data.rstrip(b"\x00") if name == "utf-8" else data  # a power cut leaves zeros
        text = codecs.getincrementaldecoder(name)().decode(whole)
        result = DecodedText(text + "")  # a codec that gives no text fails here
    except (LookupError, TypeError):
        raise InputError(f"There is no text encoding called '{known}'.") from None
    except UnicodeError:
        if known:
            raise InputError(f"{path} is not valid {known}. Save it again as UTF-8.") from None
        result = _decode_code_page(data)
    text = result.text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not plain text: it holds binary data.")
    return result._replace(text=re.sub(r"\r\r?\n|\r", "\n", text))


def unicode_encoding(data: bytes) -> str:
    """Return which Unicode encoding the data have, if they are Unicode.

    UTF-16 without a byte-order mark is recognised by the zero byte in each ASCII character.
    """
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    head = data[:2000].rstrip(b"\x00")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _decode_code_page(data: bytes) -> DecodedText:
    """Decode text that is not Unicode, guessing its code page from its first non-ASCII lines."""
    foreign = (line for line in io.BytesIO(data) if not line.isascii())
    sample = b"".join(line[:10_000] for line in islice(foreign, 200))
    mixed = sample.decode(errors="surrogateescape")
    if len(re.findall(r"[\x80-\u024f]", mixed)) > len(re.findall(_STRAY, mixed)):  # mostly UTF-8
        upper_half = bytes(range(128, 256)).decode("cp1252", "replace")
        strays = dict(enumerate(upper_half, 0xDC80))
        text = data.decode(errors="surrogateescape").translate(strays)
        return DecodedText(text, "UTF-8 with stray bytes of cp1252")
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return DecodedText(data.decode("cp1252", "replace"), "cp1252")
    from charset_normalizer import from_bytes

    usual = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp932", "gb18030", "cp949", "big5"]
    best = from_bytes(sample, cp_isolation=usual).best()
    name = best.encoding if best else "cp1252"
    return DecodedText(data.decode(name, "replace"), name, True)
