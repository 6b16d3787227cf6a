"""A study's settings, `study.toml`: its sessions, and what is asked about each participant."""

import math
import re
from typing import Literal, Self

from pydantic import Field, model_validator

from sidelong.session.config.settings import Settings
from sidelong.session.errors import InputError, did_you_mean

FieldValue = str | int | float

_IDENTIFYING = re.compile(
    r"(^|_)(participant|subject|first|last|full|given|family|sur|fore|vor|nach)_?names?($|_)|^names?$"
    r"|initials|birth|geburt|^dob$|e_?mail|phone|telefon|address|adresse"
)
_RESERVED = ("participant_id", "session_id", "acq_time", "simulated", "notes")
"""The columns that an export adds to the fields."""


class StudyField(Settings):
    """One thing to ask about each participant: a table `[fields.NAME]`."""

    question: str = ""
    """What the assistant reads. By default it is the field's name."""
    kind: Literal["text", "number"] = "text"
    """What an answer is. A text can be limited to `choices`."""
    choices: tuple[str, ...] = ()
    """The answers that are allowed. If it is empty, any is."""
    excludes: tuple[str, ...] = ()
    """The choices with which no session, practice or rehearsal may begin."""
    unit: str = ""
    """The unit of a number."""
    limits: tuple[float, float] | None = None
    """The lowest and the highest number that is accepted."""
    required: bool = True
    """Whether a session can only begin once there is an answer."""
    each_session: bool = False
    """Whether it is asked again for each session."""

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        if self.kind == "number" and self.choices:
            raise ValueError("a number has `limits`, and only a text has `choices`")
        if self.kind == "text" and self.limits:
            raise ValueError('`limits` need kind = "number"')
        if unknown := [answer for answer in self.excludes if answer not in self.choices]:
            raise ValueError(f"`excludes` has '{unknown[0]}', which is not among the `choices`")
        return self

    @property
    def allowed(self) -> str:
        """What may be answered, as words for a message."""
        if self.kind == "text":
            return " or ".join(self.choices) or "any text"
        limits = " from {:g} to {:g}".format(*self.limits) if self.limits else ""
        return f"a number{limits}" + f" ({self.unit})" * bool(self.unit)

    def parse(self, name: str, typed: FieldValue) -> FieldValue:
        """Return an answer as it is stored. Raise `InputError` if it is not allowed."""
        text = " ".join(str(typed).split())
        if self.kind == "number":
            digits = text.removesuffix(self.unit).strip().replace(",", ".")
            low, high = self.limits or (-math.inf, math.inf)
            if re.fullmatch(r"-?[0-9]{1,12}(\.[0-9]+)?", digits) and low <= float(digits) <= high:
                return float(digits) if "." in digits else int(digits)
        elif not self.choices:
            return text
        elif choice := {each.casefold(): each for each in self.choices}.get(text.casefold()):
            return choice
        raise InputError(f"{name} cannot be {text[:60]!r}. Give {self.allowed}.")


STANDARD_FIELDS = {
    "age": StudyField(question="Age", kind="number", unit="years", limits=(1, 120)),
    "sex": StudyField(question="Sex", choices=("female", "male", "other"), required=False),
    "handedness": StudyField(question="Handedness", choices=("right", "left", "ambidextrous")),
    "cap_size": StudyField(
        question="Cap size", kind="number", unit="cm", limits=(25, 70), required=False
    ),
    "photosensitivity": StudyField(
        question="Has the participant or a close relative ever had epilepsy, a seizure, or a "
        "bad reaction to flickering light?",
        choices=("no", "yes"),
        excludes=("yes",),
    ),
}


class StudySettings(Settings):
    """A study's sessions, and what is asked about each participant: the file `study.toml`."""

    version: Literal[1] = 1
    """The version of this file's format."""
    protocols: tuple[str, ...] = Field(("protocol.toml",), min_length=1, max_length=99)
    """The protocol of each session, in order: a file in the study's folder, or a built-in name.
    Name a protocol twice for two sessions of it. Any further session uses the last."""
    rig: str = "rig.toml"
    """The rig: a file in the study's folder, or the word `simulated`."""
    carry_decoder: bool = False
    """Whether the decoder learns from the participant's earlier sessions before the first trial."""
    ask: tuple[str, ...] = ()
    """The standard fields to ask for: `age`, `sex`, `handedness`, `cap_size` and
    `photosensitivity`, a screening question whose answer `yes` excludes the participant."""
    fields: dict[str, StudyField] = Field(default_factory=dict)
    """The study's own fields, by name. One with a standard field's name replaces it. Fields for
    names, birth dates and addresses are refused."""

    @model_validator(mode="after")
    def _fields_are_known(self) -> Self:
        known = [*STANDARD_FIELDS, *self.fields]
        for name in [*self.ask, *self.fields]:
            if _IDENTIFYING.search(name.casefold()):
                raise ValueError(
                    f"the field '{name}' would identify people. Keep that on the consent form, "
                    "apart from the data"
                )
            if name not in known:
                hint = did_you_mean(name, known) or f" Describe it in a table [fields.{name}]."
                raise ValueError(f"`ask` has '{name}', which is no standard field.{hint}")
            if not re.fullmatch("[a-z][a-z0-9_]{0,39}", name) or name in _RESERVED:
                raise ValueError(
                    f"a field cannot be called '{name}'. Use up to 40 of a to z, digits and _, "
                    f"and none of {', '.join(_RESERVED)}"
                )
        return self

    @property
    def asked(self) -> dict[str, StudyField]:
        """All fields to ask for, by name and in order. Each has a `question`."""
        chosen = {name: STANDARD_FIELDS[name] for name in self.ask if name in STANDARD_FIELDS}
        return {
            name: field.model_copy(update={"question": field.question or name})
            for name, field in (chosen | self.fields).items()
        }
