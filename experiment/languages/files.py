"""A lab's language files: finding, reading and checking them, and writing one to edit."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sidelong.experiment.languages import FIELD, SHIPPED, fields_of, shipped_file_text
from sidelong.session.config.settings import read_toml
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.tables.text import decode, read_bytes

FOLDER = "languages"
"""The folder of language files, beside the protocols."""
_VERSION = 1
_LONGEST = 4000
"""No screen holds a text of more characters."""
_SETTINGS = ("version", "based_on")
_LAB_NAMES = re.compile(r"stimuli\..+|keys\.([a-z0-9]|f\d\d?)")
"""Texts that a lab may add. Without one, a stimulus or key is called by its own name."""


class Language(NamedTuple):
    """What a protocol's `language` names."""

    texts: dict[str, str]
    """The lab's own texts."""
    based_on: str | None
    """The shipped language that gives the others. None if the file is meant to have them all."""


def read_language(
    language: str, folder: Path, known: Mapping[str, str], ignored: Collection[str] = ()
) -> Language:
    """Read and check the language of a protocol that is in `folder`.

    `known` has the English texts, whose names and fields the file may use. The `ignored` tables
    belong to other tasks.
    """
    if (path := language_file(language, folder)) is None:
        return Language({}, language.lower())
    tree = read_toml(path)
    if (version := tree.pop("version", _VERSION)) not in (_VERSION, str(_VERSION)):
        raise InputError(
            f"{path} has version = {version!r:.20}, and this Sidelong reads version {_VERSION}. "
            "Correct it, or update Sidelong."
        )
    based_on = _base(tree.pop("based_on", None), path)
    # English and German fit the code page that is guessed. Turkish, for one, would be misread.
    if not based_on and decode(read_bytes(path), path).guess:
        raise InputError(f"{path} is not Unicode, so its letters are unclear. Save it as UTF-8.")
    texts = dict(_flattened({name: tree[name] for name in tree if name not in ignored}))
    return Language(checked_texts(texts, known, str(path)), based_on)


def language_file(language: str, folder: Path) -> Path | None:
    """Return the lab's file for a protocol in `folder`, or None if the language is a shipped one.

    A path starts from `folder`, or else from the working directory, as after `--set`.
    """
    given = Path(language.replace("\\", "/"))
    if given.suffix or given.name != language:
        paths = (folder / given, folder / FOLDER / given, given)
        return next((path for path in paths if path.is_file()), folder / given)
    wanted = f"{language}.toml".lower()
    files = [*folder.glob("*.*"), *(folder / FOLDER).glob("*.*")]
    found = [path for path in files if path.name.lower() == wanted]
    if len(found) > 1:
        raise InputError(f"The language {language} is in {found[0]} and in {found[1]}. Keep one.")
    if found or language.lower() in SHIPPED:
        return found[0] if found else None
    if misnamed := [path for path in files if path.name.lower() == f"{wanted}.txt"]:
        raise InputError(f"{misnamed[0]} must be called {wanted}. Remove the .txt from its name.")
    names = language_names(folder)
    raise InputError(
        f"There is no language '{language}'.{did_you_mean(language, names)} There are "
        f"{', '.join(names)}. For another, translate the {FOLDER}/en.toml that `sidelong init DIR` "
        f"writes, and save it as {folder / FOLDER / wanted}."
    )


def language_names(folder: Path) -> list[str]:
    """Return the shipped languages, then the others in the language folder within `folder`."""
    own = sorted(path.stem for path in (folder / FOLDER).glob("*.toml"))
    return list(dict.fromkeys([*SHIPPED, *own]))


def write_language(folder: Path, language: str) -> Path:
    """Return the file that the protocols in `folder` use for a language, and write it if need be.

    Only a shipped language can be written. A lab's file is never overwritten.
    """
    if existing := language_file(language, folder):
        return existing
    path = folder / FOLDER / f"{language.lower()}.toml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(shipped_file_text(path.stem), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return path


def checked_texts(
    texts: Mapping[str, Any], known: Mapping[str, str], source: str
) -> dict[str, str]:
    """Return the texts without outer white space, or raise `InputError` with the first problems."""
    problems = (_problem(name, text, known) for name, text in texts.items())
    if found := [problem for problem, _ in zip(filter(None, problems), range(5), strict=False)]:
        raise InputError(f"In {source}: {' '.join(found)}")
    return {name: text.strip() for name, text in texts.items()}


def _base(stated: object, path: Path) -> str | None:
    """A file that is called like a shipped language is based on it, unless it states another."""
    name = str(path.stem if stated is None else stated).strip().lower()
    if name not in SHIPPED and stated is not None:
        raise InputError(f"In {path}: based_on is {stated!r:.40}. Use {' or '.join(SHIPPED)}.")
    return name if name in SHIPPED else None


def _flattened(tree: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{within}{name}.")
        else:
            yield f"{within}{name}".lower(), value


def _problem(name: str, text: object, known: Mapping[str, str]) -> str | None:
    if name not in known and not _LAB_NAMES.fullmatch(name):
        return f"There is no text '{name:.80}'.{_hint(name, known)}"
    if not isinstance(text, str):
        return f'{name} is not text. Write it in quotes, as in name = "text".'
    if name.startswith(("keys.", "stimuli.")) and not text.strip():
        return f"{name} is empty, so the instructions could not name it. Fill it in, or remove it."
    if len(text) > _LONGEST:
        return f"{name} has {len(text):,} characters, which no screen holds. Shorten it."
    if odd := re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffd]", text.replace("\r\n", "\n")):
        return (
            f"{name} has {odd[0]!a}, which is no letter. Type it again, and \\\\ for a backslash."
        )
    allowed = sorted(f"{{{field}}}" for field in fields_of(known.get(name, "")))
    fields = f"Its fields are {', '.join(allowed)}." if allowed else "It has no fields."
    if wrong := sorted({f"{{{field}}}" for field in fields_of(text)} - {*allowed}):
        return f"{name} cannot have {wrong[0]:.40}.{did_you_mean(wrong[0], allowed)} {fields}"
    if stray := re.search(r"[{｛][^{}｝\n]{0,30}[}｝]|[{}｛｝]", FIELD.sub("", text)):
        return f"{name} has {stray[0]}, which is no field. {fields} Write {{{{ or }}}} for a brace."
    return None


def _hint(name: str, known: Collection[str]) -> str:
    last = name.rpartition(".")[2]
    if last in _SETTINGS:
        return f" Put {last} above the first [table]."
    if last == "font":
        return " The font is the rig's setting display.font."
    if last == "task":
        return " This seems to be a protocol, and no language file."
    if elsewhere := [each for each in known if each.endswith(f".{last}")]:
        return did_you_mean(name, elsewhere) or f" Did you mean '{elsewhere[0]}'?"
    return did_you_mean(name, [*known, *_SETTINGS]) or " `sidelong init DIR` writes all texts."
