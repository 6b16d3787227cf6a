"""What was entered about a participant: `participant.json` in their folder."""

import json
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from sidelong.session.errors import InputError
from sidelong.session.files import replace_file
from sidelong.session.study.settings import FieldValue
from sidelong.session.tables.text import read_text

RECORD_FILE = "participant.json"
FORMAT_VERSION = 1


class Entries(BaseModel):
    """What was entered about a participant, or about one of their sessions."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    answers: dict[str, FieldValue] = {}
    """The answer to each of the study's fields, by the field's name."""
    notes: tuple[str, ...] = ()
    impedances_kohm: dict[str, float | None] = {}
    """A session's impedances by electrode. None is beyond the amplifier's range."""


class PersonRecord(Entries):
    """The entries about a participant, with those about each session, which may not have begun."""

    format_version: int = FORMAT_VERSION
    sessions: dict[int, Entries] = {}

    def session(self, number: int) -> Entries:
        """Return the entries about one session."""
        return self.sessions.get(number, Entries())


def read_record(folder: Path) -> PersonRecord:
    """Read the record in a participant's folder. Without a file it is empty."""
    if not (path := folder / RECORD_FILE).exists():
        return PersonRecord()
    text = read_text(path)
    try:
        tree = json.loads(text)
        if (version := tree["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this Sidelong reads up to {FORMAT_VERSION}. "
                "Update Sidelong."
            )
        return PersonRecord.model_validate(tree)
    except (json.JSONDecodeError, RecursionError, ValidationError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged: {' '.join(str(error).split())[:200]}. Mend it in an editor, or "
            "rename it and enter the answers again."
        ) from None


def write_record(folder: Path, record: PersonRecord) -> None:
    """Replace the record in a participant's folder."""
    replace_file(folder / RECORD_FILE, f"{record.model_dump_json(indent=2)}\n".encode())
