"""A design: the named stimuli on the screen, and what a row of the trial table says of them.

`Design.shown` and `Design.truth` are the only code that knows what a row means.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, field_validator

from sidelong.session.angles import wrap
from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.config.protocol import DecoderSettings, ProtocolSettings
from sidelong.session.config.settings import Settings, merged, read_toml, validate
from sidelong.session.config.stimulus import Feature as Feature
from sidelong.session.config.stimulus import Point as Point
from sidelong.session.config.stimulus import Stimulus as Stimulus
from sidelong.session.errors import InputError, listed
from sidelong.session.paper import Paradigm as Paradigm

if TYPE_CHECKING:
    import pandas as pd

Row = Mapping[str, Any]


NONE = "none"
"""The target of a trial in which no stimulus is attended."""
MOST_STIMULI = 256
_NOT_NAMES = (NONE, "na", "nan", "true", "false")
"""A table would read these as something else."""
_NOT_FEATURES = (
    *("onset", "duration", "attempt", "trial", "block", "phase", "run", "outcome"),
    *("target", "target_before", "cue_time", "side", "hz"),
)
_SAME_HZ = 1e-3
_RESOLUTION_HZ = 0.1
_STRONG_HARMONICS = 3


@dataclass(frozen=True, slots=True)
class Tag:
    """How a stimulus changes in one trial. With neither `hz` nor `code`, it only appears."""

    name: str
    hz: float = 0.0
    phase_rad: float = 0.0
    """At `t` seconds from the onset the phase of its sine is phase_rad + 2π·hz·t."""
    code: str = ""
    code_hz: float = 0.0


@dataclass(frozen=True)
class Shown:
    """All that may be known of a trial before it has ended."""

    tags: tuple[Tag, ...] = ()
    probes_s: list[float] = field(default_factory=list)
    """When brief stimuli flash, from the start."""
    start_s: float = 0.0
    """From the first row's `onset`."""
    duration_s: float = math.nan


@dataclass(frozen=True)
class Span:
    """A stretch of a trial in which one stimulus, or `NONE`, was the target."""

    start_s: float
    stop_s: float
    """Infinite for the trial's end."""
    target: str
    angles_deg: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By feature and then by stimulus, as far as the table says."""
    cued: bool = False
    """Whether it begins with a cue, which attention takes a while to follow."""
    attended: bool = True
    """False where the target is only the place of a probe, and attention was elsewhere."""

    def angle_deg(self, feature: str, stimulus: str | None = None) -> float:
        """A feature of a stimulus, by default the target; NaN if it is not known."""
        return self.angles_deg.get(feature, {}).get(stimulus or self.target, math.nan)


class Design(Settings):
    """What is on the screen, and what may be attended."""

    stimuli: dict[str, Stimulus] = Field(min_length=1, max_length=MOST_STIMULI)
    """A table for each, under its name."""
    features: dict[str, Feature] = Field(default_factory=dict)
    """A table for each, under the name of its column in the trial table."""
    fixation_deg: Point = (0.0, 0.0)
    """Where the eyes stay."""
    duration_s: float | None = Field(None, gt=0, le=600)
    """A trial's length, where neither the table nor a marker gives it."""
    markers: MarkerMap = MarkerMap()

    paradigm: ClassVar[Paradigm | None] = None
    """The paper whose table and analysis a preset has."""
    probes: ClassVar[bool] = False
    """Whether an attempt has a row for each of its probes, which flash at the target's place."""
    condition_columns: ClassVar[tuple[str, ...]] = ()
    """The columns whose values name a preset's epochs. Other epochs are named by their target."""
    task_description: ClassVar[str] = ""
    """A preset's task in one sentence, for BIDS."""

    @staticmethod
    def from_file(path: str | Path) -> "Design":
        """Read a design from a TOML file: a design file, or a protocol that has `[stimuli]`.

        Parameters
        ----------
        path : str or Path
            The file.

        Returns
        -------
        Design

        Raises
        ------
        SidelongError
            If a setting is wrong, or if no decoder could tell the stimuli apart.
        """
        return read_design(Path(path)).design

    @staticmethod
    def from_dict(tables: Mapping[str, Any]) -> "Design":
        """Make a design from plain dictionaries, with the same checks as `from_file`.

        Parameters
        ----------
        tables : mapping
            The contents of a design file, such as ``{"stimuli": {"left": {"hz": 13}}}``.

        Returns
        -------
        Design
        """
        file = validate(DesignFile, tables, "the design")
        file.check("the design")
        return file.design

    def to_data_frame(self) -> "pd.DataFrame":
        """Return the stimuli as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each stimulus, indexed by its name. The columns are `shape`, `size_deg`,
            and every other setting of `Stimulus` that is not at its default in all of them.
        """
        import pandas as pd  # the recorder does not load pandas

        stimuli = self.stimuli.values()
        changed = {name for each in stimuli for name in each.model_dump(exclude_defaults=True)}
        rows = [each.model_dump(include={"size_deg", *changed} - {"shape"}) for each in stimuli]
        table = pd.DataFrame(rows, pd.Index(self.names, name="stimulus"))
        table.insert(0, "shape", [each.kind for each in stimuli])
        return table

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with the stimuli {listed(self.names, 8)}>"

    def _repr_html_(self) -> str:
        return str(self.to_data_frame().to_html(na_rep=""))

    @field_validator("stimuli", "features")
    @classmethod
    def _usable_names(cls, named: dict[str, Any]) -> dict[str, Any]:
        seen: dict[str, str] = {}
        for name, value in named.items():
            if not re.fullmatch(r"[^\W_]([\w .+-]{0,38}[\w+])?", name):
                raise ValueError(
                    f"{name!r:.60} cannot be a name. Use up to 40 letters, digits, spaces and "
                    "_ . + -, and begin with a letter or digit"
                )
            if column_key(name) in (_NOT_FEATURES if isinstance(value, Feature) else _NOT_NAMES):
                raise ValueError(f"'{name}' has another meaning in a trial table. Rename it")
            if (twin := seen.setdefault(_name_key(name), name)) != name:
                raise ValueError(f"a table would not tell '{twin}' from '{name}'. Rename one")
        return named

    @property
    def names(self) -> tuple[str, ...]:
        """The stimuli's, in the order of the file."""
        return tuple(self.stimuli)

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of those that are no distractors."""
        return tuple(name for name, stimulus in self.stimuli.items() if not stimulus.distractor)

    @property
    def placed(self) -> bool:
        """Whether every stimulus has a place."""
        return all(stimulus.at_deg for stimulus in self.stimuli.values())

    def named(self, value: object) -> str | None:
        """The stimulus, or `NONE`, that a cell or a marker names, whatever its case."""
        if isinstance(value, str) and value in self.stimuli:
            return value
        wanted = _name_key(str(value))
        names = () if value is None else (*self.stimuli, NONE)
        return next((name for name in names if _name_key(name) == wanted), None)

    def on_side(self, side: str) -> tuple[str, ...]:
        """The stimulus called `left` or `right`; failing that, those on that side of fixation."""
        if side in self.stimuli:
            return (side,)
        sign = 1 if side == "right" else -1
        return tuple(
            name
            for name, stimulus in self.stimuli.items()
            if stimulus.at_deg and sign * (stimulus.at_deg[0] - self.fixation_deg[0]) > 0
        )

    def shown(self, rows: Row | Sequence[Row] = ()) -> Shown:
        """The stimuli of an attempt with these rows, and their tags."""
        row = first_row(rows)
        tags = []
        for name, stimulus in self.stimuli.items():
            hz = number(row, f"{name}_hz", stimulus.hz or 0.0)
            phase_rad = math.radians(number(row, f"{name}_phase_deg", stimulus.phase_deg or 0.0))
            if hz > 0:
                tags.append(Tag(name, hz, phase_rad))
            else:
                tags.append(Tag(name, code=stimulus.code, code_hz=stimulus.code_hz or 0.0))
        return Shown(tuple(tags), duration_s=number(row, "duration", self.duration_s or math.nan))

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        """What was to be attended when, by an attempt's rows; nothing if they do not say.

        The last span is what a decision at the trial's end is scored against.
        """
        row = first_row(rows)
        target, before = (self.named(cell(row, name)) for name in ("target", "target_before"))
        cue_s = number(row, "cue_time")
        if target is None:
            return ()
        angles = {feature: self._angles(row, feature, target) for feature in self.features}
        if before == target or (before is None and not cue_s >= 0):
            return (Span(0.0, math.inf, target, angles),)
        if not cue_s >= 0:
            return ()
        earlier = (Span(0.0, cue_s, before, angles),) if before else ()
        return (*earlier, Span(cue_s, math.inf, target, angles, cued=True))

    def differs_from(self, other: "Design") -> str | None:
        """Why one decoder cannot read both, or None. A paper's trials announce their own tags."""
        if self.paradigm != other.paradigm:
            mine, theirs = (one.paradigm or "a lab's own design" for one in (self, other))
            return f"it is {mine}, not {theirs}"
        if self.paradigm:
            return None
        if self.stimuli.keys() != other.stimuli.keys():
            odd = min(self.stimuli.keys() ^ other.stimuli.keys())
            return f"only one of the designs has a stimulus '{odd}'"
        for name, a in self.stimuli.items():
            b = other.stimuli[name]
            if (a.hz, a.code_hz) != (b.hz, b.code_hz):
                return f"its '{name}' has another tag"
            if a.at_deg and b.at_deg and a.at_deg != b.at_deg:
                return f"its '{name}' is in another place"
        return None

    def problems(self) -> Iterator[str]:
        """Why no decoder could tell the stimuli apart, each with what would work."""
        if not self.targets:
            yield "Every stimulus is a distractor. Leave at least one that may be attended."
        for one, other in combinations(self.targets, 2):
            a, b = self.stimuli[one], self.stimuli[other]
            if a.at_deg != b.at_deg or not (tag := _same_tag(a, b)):
                continue
            if a.at_deg is None and not (a.hz or a.code):
                continue  # such stimuli may be shown one at a time, and evoke different responses
            where = "are in the same place" if a.at_deg else "have no at_deg"
            yield (
                f"'{one}' and '{other}' cannot be told apart: they {tag}, and {where}. Give them "
                "different frequencies, phases or codes, or different places."
            )
            return

    def check(self, source: str) -> None:
        """Raise `InputError` if there are `problems`. `source` names the design in the message."""
        if problems := list(self.problems()):
            raise InputError(f"In {source}: {' '.join(problems)}")

    def warnings(self) -> Iterator[str]:
        """What makes two frequency tags harder to tell apart than they seem."""
        rates = {stimulus.hz: name for name, stimulus in self.stimuli.items() if stimulus.hz}
        multiples = range(1, _STRONG_HARMONICS + 1)
        clashes = [
            f"'{rates[low]}' ({low:g} Hz) and '{rates[high]}' ({high:g} Hz) at {low * m:g} Hz"
            for low, high in combinations(sorted(rates), 2)
            for m in multiples
            if any(abs(low * m - high * n) < _RESOLUTION_HZ for n in range(1, m + 1))
        ]
        if clashes:
            more = f", and {len(clashes) - 3} more pairs" if len(clashes) > 3 else ""
            yield (
                f"Some responses share a harmonic: {'; '.join(clashes[:3])}{more}. The decoder "
                "may confuse them more often, and power there belongs to both."
            )

    def _angles(self, row: Row, feature: str, target: str) -> dict[str, float]:
        each = {name: number(row, f"{feature}_{name}") for name in self.stimuli}
        each[target] = number(row, feature, each.get(target, math.nan))
        return {name: angle for name, angle in each.items() if math.isfinite(angle)}


def column_key(name: str) -> str:
    """A column's name as a recorded session's table is read: in lower case, without spaces."""
    return name.lower().replace(" ", "_")


def cell(row: Row, column: str) -> Any:
    """A row's value, or None."""
    return row[column] if column in row else row.get(column_key(column))


def number(row: Row, column: str, default: float = math.nan) -> float:
    """A cell as a number; `default` if it is absent, empty or text."""
    try:
        value = float(cell(row, column))
    except (TypeError, ValueError, OverflowError):
        return default
    return value if math.isfinite(value) else default


def first_row(rows: Row | Sequence[Row]) -> Row:
    """Return the first of an attempt's rows, or an empty row if it has none."""
    return rows if isinstance(rows, Mapping) else rows[0] if rows else {}


def _name_key(name: str) -> str:
    """A table turns the name 10 into the number 10.0, and a person types `Face` for `face`."""
    plain = column_key(name.strip())
    return f"{float(plain):.12g}" if re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", plain) else plain


def _same_tag(a: Stimulus, b: Stimulus) -> str:
    """In words, or empty if the tags differ."""
    if a.hz and b.hz and abs(a.hz - b.hz) < _SAME_HZ:
        if a.phase_deg is None or b.phase_deg is None:
            return f"both flicker at {a.hz:g} Hz, with no phase_deg to separate them"
        apart = abs(wrap(a.phase_deg - b.phase_deg, 360))
        return f"both flicker at {a.hz:g} Hz in the same phase" if apart < 1 else ""
    if a.code and b.code:
        return "have the same code" if _course(a) == _course(b) else ""
    return "" if a.hz or b.hz or a.code or b.code else "have no tag"


def _course(stimulus: Stimulus) -> list[tuple[float, float]]:
    """One period of a code, as each level from 0 to 1 and the seconds that it lasts."""
    code, rate = stimulus.code, stimulus.code_hz or 1.0
    period, full = code[: (code * 2).find(code, 1)], int(max(code))
    return [(int(digit) / full, round(len([*run]) / rate, 6)) for digit, run in groupby(period)]


class DesignFile(Design):
    """A design, with the settings of its decoder."""

    version: Literal[1] = 1
    """The format of this file."""
    decoder: DecoderSettings = DecoderSettings()

    @property
    def design(self) -> Design:
        """Without the rest."""
        return Design(**{name: getattr(self, name) for name in Design.model_fields})


_FOR_RUNNING = {*ProtocolSettings.model_fields, "design", "picture_folder"} - {
    *DesignFile.model_fields
}


def read_design(path: Path, changes: Mapping[str, Any] | None = None) -> DesignFile:
    """Read a design, and refuse one whose stimuli cannot be told apart.

    A file that names a `task` is a protocol too. Its settings for running are left alone.
    """
    tree = read_toml(path)
    if "task" in tree:
        tree = {name: value for name, value in tree.items() if name not in _FOR_RUNNING}
    if "stimuli" not in tree:
        raise InputError(f"{path} names no stimulus. Add a table such as [stimuli.left].")
    found = validate(DesignFile, merged(tree, changes or {}), f"the design {path}")
    found.check(f"the design {path}")
    return found
