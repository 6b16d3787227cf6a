"""The columns that Sidelong reads in a trial table: those of any design, and the papers' own."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from sidelong.session.design import Design, Paradigm
from sidelong.session.tables.table import key

TIMES = ("onset", "duration", "cue_time")
TARGETS = ("target", "target_before")
DEGREES, HZ, PERCENT = "°|deg|degrees", "hz", "%|percent"
_SECONDS = "(?<!m)s|sec|seconds"


@dataclass(frozen=True)
class Columns:
    """What a table may hold."""

    owner: str
    """For messages, such as `the shift task`."""
    labels: tuple[str, ...]
    """Each trial needs these. The first is the example in messages."""
    further: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    """The columns of numbers, each with a pattern for the unit that may follow a number."""
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The columns of words, each with the meaning of every spelling."""
    design: Design | None = None
    """The design whose stimuli the `TARGETS` name."""
    probes: bool = False
    """Whether an attempt has a row for each of its probes."""

    @property
    def known(self) -> tuple[str, ...]:
        """Every column."""
        common = ("onset", "duration", "block", "trial", "phase", "outcome")
        return tuple(dict.fromkeys((*common, *self.labels, *self.further)))

    @property
    def distinct(self) -> list[str]:
        """Those that are found however they are spelled: not `8.5_hz` beside `85_hz`."""
        counts = Counter(map(key, self.known))
        return [name for name in self.known if counts[key(name)] == 1]

    def for_table(self, names: Collection[str]) -> "Columns":
        """A table that names only the attended frequency needs other columns than the paper's."""
        if "attended_hz" in self.further and names_frequencies(names):
            return replace(self, labels=("attended_hz", "duration"), further=self.known)
        return self


def names_frequencies(columns: Collection[str]) -> bool:
    """Whether a `tagging` table is that of any SSVEP study, and not the paper's."""
    return "attended_hz" in columns and "left_hz" not in columns


def columns_of(design: Design) -> Columns:
    """The columns of a lab's own design."""
    units = dict.fromkeys(TIMES, _SECONDS) | dict.fromkeys(design.features, DEGREES)
    for name in design.stimuli:
        units |= {f"{name}_hz": HZ, f"{name}_phase_deg": DEGREES}
        units |= {f"{feature}_{name}": DEGREES for feature in design.features}
    return Columns("the design", ("target",), ("target_before", *units), units, design=design)


def _paper(
    task: str, labels: tuple[str, ...], further: tuple[str, ...], probes: bool = False
) -> Columns:
    units = {
        **dict.fromkeys(TIMES, _SECONDS),
        **dict.fromkeys(("ori_left", "ori_right", "report", "position"), DEGREES),
        **dict.fromkeys(("left_hz", "right_hz", "attended_hz", "reversal_hz"), HZ),
        **dict.fromkeys(("contrast", "shown_contrast"), PERCENT),
        "serial": "",
    }
    short = {
        "side": {"left": "l", "right": "r"},
        "condition": {"hold": "h", "shift": "s"},
        "attend": {"stimulus": "stim", "fixation": "fix"},
        "role": {"train": "training", "test": "testing"},
    }
    own = ("onset", "duration", *labels, *further)
    codes = {
        name: {spelling: word for word, other in words.items() for spelling in (word, other)}
        for name, words in short.items()
        if name in own
    }
    units = {name: unit for name, unit in units.items() if name in own}
    return Columns(f"the {task} task", labels, further, units, codes, probes=probes)


PAPERS: dict[Paradigm, Columns] = {
    "shift": _paper(
        "shift",
        ("side", "condition", "ori_left", "ori_right", "cue_time"),
        ("report", "left_hz", "right_hz", "reversal_hz"),
    ),
    "tagging": _paper("tagging", ("side", "left_hz", "right_hz", "cue_time"), ("attended_hz",)),
    "gain": _paper(
        "gain",
        ("position", "trial", "serial", "attend", "contrast"),
        ("shown_contrast", "role", "cue_time"),
        probes=True,
    ),
}
