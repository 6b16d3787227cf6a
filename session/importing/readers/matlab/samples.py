"""Making a recording of the trials in a MATLAB file, whichever toolbox arranged them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError
from sidelong.session.importing.pauses import Annotation, place_annotations
from sidelong.session.importing.readers.matlab.files import MatlabFile
from sidelong.session.importing.readers.matlab.variables import (
    CELL,
    CHECK_SETTINGS,
    NUMBERS,
    Variable,
)
from sidelong.session.importing.recording import (
    MICROVOLTS,
    TIME_ZERO,
    SourceEpochs,
    SourceRecording,
    check_events,
    check_size,
    spans,
)
from sidelong.session.storage.streams import Channel

AXES = TRIALS, CHANNELS, SAMPLES = "trials", "channels", "samples"


@dataclass(kw_only=True)
class MatlabRecording(SourceRecording):
    """A recording whose file may also hold its trial table and gaze."""

    samples: "TrialSamples"


@dataclass(frozen=True)
class TrialSamples:
    """The samples of all trials. Continuous data are one trial."""

    file: MatlabFile
    name: str
    n_channels: int
    lengths: Ints
    blocks: Callable[[], Iterator[Array]]
    """Yields (samples, channels) pieces of one trial after another."""

    @classmethod
    def of(cls, file: MatlabFile, variable: Variable, axes: Sequence[str]) -> "TrialSamples":
        """Describe an array, or a cell array with a matrix for each trial."""
        name, shapes = variable.name, [lengths_by_axis(one, axes) for one in _arrays(variable)]
        if len(counts := sorted({shape[CHANNELS] for shape in shapes})) > 1:
            raise InputError(
                f"In {file.path}, the trials of {name} have {counts[0]} to {counts[-1]} channels, "
                f"if their axes are {','.join(axes)}. Correct that with --set matlab.axes=ORDER."
            )
        check_events(file.path, sum(shape[TRIALS] for shape in shapes))
        lengths = np.repeat([one[SAMPLES] for one in shapes], [one[TRIALS] for one in shapes])

        def blocks() -> Iterator[Array]:
            with file.opened() as root:
                for array in _arrays(root.named(name, "samples")):
                    yield from _blocks(array, axes)

        return cls(file, name, counts[0], lengths, blocks)

    @property
    def starts(self) -> Ints:
        """The row of each trial's first sample."""
        return np.cumsum(self.lengths) - self.lengths

    def recording(
        self, channels: Sequence[Channel], rate_hz: float, events: Sequence[Annotation] = ()
    ) -> MatlabRecording:
        """Put the trials end to end, with a gap between each two. Unnamed channels get numbers."""
        path, n_samples = self.file.path, int(self.lengths.sum())
        check_size(path, self.n_channels, rate_hz, n_samples)
        if channels and len(channels) != self.n_channels:
            raise InputError(
                f"{path} names {len(channels)} channels, but {self.name} has {self.n_channels}. "
                "Leave the names out with --set matlab.channel_names=none, and give the right ones "
                "with --montage FILE."
            )
        named = [
            Channel(one.label or f"EEG {index:03d}", one.type, one.unit or MICROVOLTS)
            for index, one in enumerate(channels or [Channel("")] * self.n_channels)
        ]
        stretches, marks = place_annotations(events, n_samples, rate_hz, self.starts.tolist())
        return MatlabRecording(path, named, rate_hz, self.blocks, stretches, marks, samples=self)

    def epochs(
        self,
        channels: Sequence[Channel],
        rate_hz: float,
        starts_s: Floats,
        events: Sequence[Annotation] = (),
    ) -> MatlabRecording:
        """Make the `recording` of epochs that start at these times, and mark their time zero."""
        count, before = len(self.lengths), np.rint(-starts_s * rate_hz).astype(np.int64)
        zero_rows, ends_s = self.starts + before, (self.lengths - 1 - before) / rate_hz
        has_zero = (before >= 0) & (before < self.lengths)
        zeros = [Annotation(float(row), TIME_ZERO) for row in zero_rows] if has_zero.all() else []
        events = sorted([*zeros, *events], key=lambda event: event.row)
        recording = self.recording(channels, rate_hz, events)
        if not zeros:
            recording.notes.append(
                f"Time zero is outside {(~has_zero).sum()} of the {count} epochs, so they have no "
                f"marker '{TIME_ZERO}'. To put it at each one's start, --set matlab.start_s=0."
            )
        window_s = round(-before.min() / rate_hz, 9), round(float(ends_s.min()), 9)
        table = pd.DataFrame(index=range(count))
        recording.epochs = SourceEpochs(
            window_s, zero_rows, [""] * count, np.arange(count), table, False, ends_s
        )
        return recording.with_history(epoch_s=window_s)


def lengths_by_axis(array: Variable, axes: Sequence[str]) -> dict[str, int]:
    """Return the number of trials, channels and samples. MATLAB drops last axes of length 1."""
    if len(array.shape) > len(axes):
        raise InputError(
            f"In {array.path}, {array} has more axes than {','.join(axes)}. Name them with --set "
            f"matlab.axes=ORDER, such as {','.join(AXES)}."
        )
    return dict.fromkeys(AXES, 1) | dict(zip(axes, array.shape, strict=False))


def choose_axes(variable: Variable, usual: str, known: dict[str, int]) -> Sequence[str]:
    """Return the only order of axes that fits the `known` lengths, or else the `usual` one."""
    first = next(_arrays(variable))
    if variable.kind == CELL:
        known = {axis: length for axis, length in known.items() if axis != TRIALS}
    orders = list(permutations(AXES if len(first.shape) > 2 else AXES[1:]))
    fitting = [axes for axes in orders if known.items() <= lengths_by_axis(first, axes).items()]
    if usual and (len(fitting) != 1 or len(usual.split(",")) != len(first.shape)):
        return usual.split(",")
    if len(fitting) == 1:
        return fitting[0]
    facts = ", ".join(f"{length} {axis}" for axis, length in known.items())
    why = "does not show which axis is which" if fitting else f"does not fit {facts}"
    options = " or ".join(",".join(axes) for axes in fitting or orders)
    raise InputError(
        f"In {variable.path}, the shape of {first} {why}. Give the order of its axes, as MATLAB "
        f"shows them, with --set matlab.axes={options}."
    )


def mark_bad_trials(recording: MatlabRecording, bad: Array, source: str) -> None:
    """Note which epochs the file marks as bad, so that no analysis uses them."""
    if recording.epochs and bad.any():
        firsts, lengths = recording.samples.starts[bad], recording.samples.lengths[bad]
        rows = list(zip(firsts.tolist(), (firsts + lengths - 1).tolist(), strict=True))
        recording.epochs = recording.epochs._replace(rejected=rows)
        recording.notes.append(
            f"{source} marks {bad.sum()} of the {len(bad)} epochs as bad. Their trials have the "
            "outcome 'rejected', and are not analysed. To keep them, --set matlab.bad_trials=none."
        )


def read_bad_trials(recording: MatlabRecording, flags: Variable) -> None:
    """Mark the epochs for which a variable is 1."""
    count, values = len(recording.samples.lengths), flags.numbers()
    if len(values) != count or not flags.is_vector or not np.isin(values, (0, 1)).all():
        raise InputError(
            f"In {flags.path}, {flags} should be 1 (bad) or 0 for each of the {count} epochs. Name "
            "another variable with --set matlab.bad_trials=NAME, or give it the value none."
        )
    mark_bad_trials(recording, values == 1, flags.name)


def _arrays(variable: Variable) -> Iterator[Variable]:
    """Yield an array, or each cell's in turn: HDF5 keeps what was read of any that is open."""
    is_cell = variable.kind == CELL and variable.size
    for array in map(variable.cell, range(variable.size)) if is_cell else [variable]:
        if array.kind != NUMBERS or not array.size:
            raise InputError(f"In {array.path}, {array} holds no samples. {CHECK_SETTINGS}")
        yield array


def _blocks(array: Variable, axes: Sequence[str]) -> Iterator[Array]:
    """Yield whole trials, or parts of an array that has only one."""
    lengths = lengths_by_axis(array, axes)
    along = TRIALS if lengths[TRIALS] > 1 else SAMPLES
    _, step = next(iter(spans(lengths[along], array.size // lengths[along])))
    axes = [*axes, *(axis for axis in AXES if axis not in axes)]
    order = [axes.index(axis) for axis in (TRIALS, SAMPLES, CHANNELS)]
    for part in array.slices(axes.index(along), step) if lengths[along] > 1 else [array.array()]:
        yield from np.ascontiguousarray(np.atleast_3d(part).transpose(order), np.float32)
