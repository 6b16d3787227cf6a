"""A design: the named stimuli on the screen, and what a row of the trial table says about them.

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
"""One row of the trial table, by column."""


NONE = "none"
"""The target of a trial in which no stimulus is attended."""
MAX_STIMULI = 256
_NOT_STIMULUS_NAMES = (NONE, "na", "nan", "true", "false")
"""A stimulus cannot have these names, because a table would read them as something else."""
_NOT_FEATURE_NAMES = (
    *("onset", "duration", "attempt", "trial", "block", "phase", "run", "outcome"),
    *("target", "target_before", "cue_time", "side", "hz"),
)
"""A feature cannot have these names, because the trial table has such columns already."""
_SAME_HZ = 1e-3
_RESOLUTION_HZ = 0.1
_STRONG_HARMONICS = 3


@dataclass(frozen=True, slots=True)
class StimulusTag:
    """How one stimulus changes in one trial. With neither `hz` nor `code`, it only appears."""

    name: str
    hz: float = 0.0
    phase_rad: float = 0.0
    """At `t` seconds from the onset, the phase of the flicker's sine is phase_rad + 2π·hz·t."""
    code: str = ""
    code_hz: float = 0.0


@dataclass(frozen=True)
class Shown:
    """What a trial shows. This is all that the decoder may know before the trial has ended."""

    tags: tuple[StimulusTag, ...] = ()
    probes_s: list[float] = field(default_factory=list)
    """When brief stimuli flash, in seconds from the trial's start."""
    start_s: float = 0.0
    """The trial's start, in seconds from the `onset` of its first row."""
    duration_s: float = math.nan
    contrast_percent: float = math.nan
    """The probes' contrast in %, if it is stated."""


@dataclass(frozen=True)
class Span:
    """A part of a trial in which one stimulus, or `NONE`, was the target.

    Its times are seconds from the trial's start.
    """

    start_s: float
    stop_s: float
    """Infinite if the span lasts until the trial's end."""
    target: str
    angles_deg: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The features' values, by feature and then by stimulus, as far as the table gives them."""
    cued: bool = False
    """Whether the span begins with a cue, which attention takes a while to follow."""
    attended: bool = True
    """False where the target is only the place of a probe, and attention was elsewhere."""

    def angle_deg(self, feature: str, stimulus: str | None = None) -> float:
        """Return a feature of a stimulus, by default of the target. NaN if it is not known."""
        return self.angles_deg.get(feature, {}).get(stimulus or self.target, math.nan)


class Design(Settings):
    """What is on the screen, and what may be attended.

    The decoder, the import and the general analysis all work from a design. Get one from
    `Design.from_file`, `Design.from_dict` or `Session.design`. It cannot be changed.

    Parameters
    ----------
    stimuli : dict of str to Stimulus or dict
        The stimuli by name, each with its place (`at_deg`) and its tag (`hz` or `code`).
    features : dict of str to Feature or dict
        Circular properties of the target, such as its orientation, by their column's name.
    fixation_deg : tuple of float
        Where the eyes stay, as (x, y) in degrees from the screen's centre.
    duration_s : float, optional
        A trial's length in seconds, where neither the table nor a marker gives it.
    markers : MarkerMap or dict
        How the markers of a lab's own script describe its trials.

    Examples
    --------
    >>> import sidelong
    >>> design = sidelong.Design.from_dict(
    ...     {"stimuli": {"face": {"hz": 12}, "house": {"hz": 15}}, "duration_s": 4}
    ... )
    >>> design
    <Design with the stimuli face, house>
    >>> design.to_data_frame()["hz"].tolist()
    [12.0, 15.0]
    >>> design.truth({"target": "House"})[-1].target
    'house'
    """

    stimuli: dict[str, Stimulus] = Field(min_length=1, max_length=MAX_STIMULI)
    """The stimuli, each in a table under its name, such as `[stimuli.face]`. There may be up to
    256. A name has up to 40 letters, digits, spaces and `_ . + -`. Tables and markers may give it
    in any case."""
    features: dict[str, Feature] = Field(default_factory=dict)
    """Circular properties of the target, each in a table under the name of its column in the trial
    table, such as `[features.direction]`."""
    fixation_deg: Point = (0.0, 0.0)
    """Where the eyes stay, in degrees from the screen's centre: x rightwards, y upwards."""
    duration_s: float | None = Field(None, gt=0, le=600)
    """A trial's length in seconds, where neither the table nor a marker gives it."""
    markers: MarkerMap = MarkerMap()

    paradigm: ClassVar[Paradigm | None] = None
    """For a preset: the paper whose trial table and analysis it has. Otherwise None."""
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
            reserved = _NOT_FEATURE_NAMES if isinstance(value, Feature) else _NOT_STIMULUS_NAMES
            if column_key(name) in reserved:
                raise ValueError(f"'{name}' has another meaning in a trial table. Rename it")
            if (twin := seen.setdefault(_name_key(name), name)) != name:
                raise ValueError(f"a table would not tell '{twin}' from '{name}'. Rename one")
        return named

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the stimuli, in the order of the file."""
        return tuple(self.stimuli)

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of the stimuli that may be attended, which are all but the distractors."""
        return tuple(name for name, stimulus in self.stimuli.items() if not stimulus.distractor)

    @property
    def placed(self) -> bool:
        """Whether every stimulus has a place."""
        return all(stimulus.at_deg for stimulus in self.stimuli.values())

    def named(self, value: object) -> str | None:
        """Return the stimulus, or `NONE`, that a cell or marker names in any case. Else None."""
        if isinstance(value, str) and value in self.stimuli:
            return value
        wanted = _name_key(str(value))
        names = () if value is None else (*self.stimuli, NONE)
        return next((name for name in names if _name_key(name) == wanted), None)

    def on_side(self, side: str) -> tuple[str, ...]:
        """Return the stimulus called `left` or `right`, or else those on that side of fixation."""
        if side in self.stimuli:
            return (side,)
        sign = 1 if side == "right" else -1
        return tuple(
            name
            for name, stimulus in self.stimuli.items()
            if stimulus.at_deg and sign * (stimulus.at_deg[0] - self.fixation_deg[0]) > 0
        )

    def shown(self, rows: Row | Sequence[Row] = ()) -> Shown:
        """Return what an attempt shows: the stimuli, their tags, and for how long.

        Parameters
        ----------
        rows : mapping or sequence of mappings
            The attempt's rows of the trial table. The columns `NAME_hz`, `NAME_phase_deg` and
            `duration` overrule the design's values. Without rows, the design's own are returned.

        Returns
        -------
        Shown
            `tags` has each stimulus's `name`, `hz`, `phase_rad`, `code` and `code_hz`.
            `duration_s` is in seconds, and NaN if it is not known.
        """
        row = first_row(rows)
        tags = []
        for name, stimulus in self.stimuli.items():
            hz = cell_number(row, f"{name}_hz", stimulus.hz or 0.0)
            phase_deg = cell_number(row, f"{name}_phase_deg", stimulus.phase_deg or 0.0)
            if hz > 0:
                tags.append(StimulusTag(name, hz, math.radians(phase_deg)))
            else:
                tags.append(StimulusTag(name, code=stimulus.code, code_hz=stimulus.code_hz or 0.0))
        duration_s = cell_number(row, "duration", self.duration_s or math.nan)
        return Shown(tuple(tags), duration_s=duration_s)

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        """Return which stimulus was to be attended when in an attempt.

        Parameters
        ----------
        rows : mapping or sequence of mappings
            The attempt's rows of the trial table, with `target`, and perhaps `target_before`,
            `cue_time` (in seconds) and the features (in degrees).
        shown : Shown, optional
            What the attempt showed, for a design whose table names the target by its frequency.

        Returns
        -------
        tuple of Span
            In order of time, each with `start_s`, `stop_s`, `target` and `angles_deg`. A decision
            is scored against the last one. It is empty if the rows do not name a target.
        """
        row = first_row(rows)
        target, before = (self.named(cell_value(row, name)) for name in ("target", "target_before"))
        cue_s = cell_number(row, "cue_time")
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
        """Return why one decoder cannot read both designs, or None if it can.

        A preset's tags are not compared, because each of its trials states its own.
        """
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
        """Yield the reasons why no decoder could tell the stimuli apart, each with a remedy."""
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
        """Yield a warning if frequency tags share a harmonic, which makes them easy to confuse."""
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
        each = {name: cell_number(row, f"{feature}_{name}") for name in self.stimuli}
        each[target] = cell_number(row, feature, each.get(target, math.nan))
        return {name: angle for name, angle in each.items() if math.isfinite(angle)}


def column_key(name: str) -> str:
    """Return a column's name as a recorded session's table has it: lower case, `_` for a space."""
    return name.lower().replace(" ", "_")


def cell_value(row: Row, column: str) -> Any:
    """Return a row's value in a column, or None if it has no such column."""
    return row[column] if column in row else row.get(column_key(column))


def cell_number(row: Row, column: str, default: float = math.nan) -> float:
    """Return a row's value as a number, or `default` if it is absent, empty or text."""
    try:
        value = float(cell_value(row, column))
    except (TypeError, ValueError, OverflowError):
        return default
    return value if math.isfinite(value) else default


def first_row(rows: Row | Sequence[Row]) -> Row:
    """Return the first of an attempt's rows, or an empty row if it has none."""
    return rows if isinstance(rows, Mapping) else rows[0] if rows else {}


def _name_key(name: str) -> str:
    """Return a name in the form for comparing it.

    A table turns the name 10 into the number 10.0, and a person may type `Face` for `face`.
    """
    plain = column_key(name.strip())
    return f"{float(plain):.12g}" if re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", plain) else plain


def _same_tag(a: Stimulus, b: Stimulus) -> str:
    """Say in words how two stimuli's tags are the same, or return "" if they differ."""
    if a.hz and b.hz and abs(a.hz - b.hz) < _SAME_HZ:
        if a.phase_deg is None or b.phase_deg is None:
            return f"both flicker at {a.hz:g} Hz, with no phase_deg to separate them"
        apart = abs(wrap(a.phase_deg - b.phase_deg, 360))
        return f"both flicker at {a.hz:g} Hz in the same phase" if apart < 1 else ""
    if a.code and b.code:
        return "have the same code" if _code_levels(a) == _code_levels(b) else ""
    return "" if a.hz or b.hz or a.code or b.code else "have no tag"


def _code_levels(stimulus: Stimulus) -> list[tuple[float, float]]:
    """Return one period of a code, as each level from 0 to 1 and the seconds that it lasts."""
    code, rate = stimulus.code, stimulus.code_hz or 1.0
    period, full = code[: (code * 2).find(code, 1)], int(max(code))
    return [(int(digit) / full, round(len([*run]) / rate, 6)) for digit, run in groupby(period)]


class DesignFile(Design):
    """The contents of a design file: a design, and the settings of its decoder."""

    version: Literal[1] = 1
    """The version of this file's format."""
    decoder: DecoderSettings = DecoderSettings()

    @property
    def design(self) -> Design:
        """The design alone, without the decoder's settings."""
        return Design(**{name: getattr(self, name) for name in Design.model_fields})


_PROTOCOL_KEYS = {*ProtocolSettings.model_fields, "design", "picture_folder"}
_PROTOCOL_ONLY_KEYS = _PROTOCOL_KEYS - DesignFile.model_fields.keys()


def read_design(path: Path, changes: Mapping[str, Any] | None = None) -> DesignFile:
    """Read a design file, apply `changes`, and refuse stimuli that cannot be told apart.

    A file that names a `task` is also a protocol. Its settings for running the task are ignored.
    """
    tree = read_toml(path)
    if "task" in tree:
        tree = {name: value for name, value in tree.items() if name not in _PROTOCOL_ONLY_KEYS}
    if "stimuli" not in tree:
        raise InputError(f"{path} names no stimulus. Add a table such as [stimuli.left].")
    if name := min(_PROTOCOL_ONLY_KEYS & tree.keys(), default=None):
        raise InputError(
            f"{path} has '{name}', which is a setting of a protocol, but names no task. Add "
            f"task = \"flicker\" above its first table, or remove '{name}'."
        )
    found = validate(DesignFile, merged(tree, changes or {}), f"the design {path}")
    found.check(f"the design {path}")
    return found
