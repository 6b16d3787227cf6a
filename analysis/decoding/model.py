"""A trained decoder: plain arrays and a JSON header, and how they are made and stored."""

import json
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from sidelong.analysis.decoding import paper, position, posterior
from sidelong.analysis.decoding.examples import Example, Stimulus, select
from sidelong.analysis.decoding.grid import LEAD, STEP, highest_hz
from sidelong.analysis.decoding.montage import Montage
from sidelong.analysis.decoding.tags import Arrays, Known, Tracker, UnknownStimulusError
from sidelong.session.arrays import Floats
from sidelong.session.channels import EegLayout
from sidelong.session.decoding import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.files import move
from sidelong.session.folder import Paradigm

FORMAT_VERSION = 1
MAX_BYTES = 500_000_000
_MOST_MISSING = 0.2
"""A channel that is missing from more of the training trials than this is left out."""

Recent = Sequence[tuple[Floats, float]]


class _Header(BaseModel):
    name: Literal["posterior", "paper"]
    paradigm: Paradigm
    channels: tuple[str, ...] = Field(min_length=1)
    average_reference: bool
    trials: int


@dataclass(frozen=True, eq=False)
class Model:
    """What `train` has learnt. It does not depend on the sampling rate."""

    name: str
    """`posterior` or `paper`."""
    paradigm: Paradigm
    channels: tuple[str, ...]
    average_reference: bool
    trials: int
    """How many it was trained on."""
    arrays: Arrays = field(repr=False)

    def check_fits(self, paradigm: Paradigm, channels: Sequence[str], average: bool) -> None:
        """Refuse a recording that this model would misread."""
        if paradigm != self.paradigm:
            raise InputError(f"A model of {self.paradigm} cannot decode {paradigm}.")
        missing = [label for label in self.channels if label not in channels]
        if 2 * len(missing) > len(self.channels):
            raise InputError(
                f"The model needs channels that the decoder lacks here: {', '.join(missing)}. "
                "Train on the same montage, or name the shared ones in decoder.channels."
            )
        if average != self.average_reference:
            raise InputError(
                "Only one of the model and this recording uses the average reference. Set "
                "decoder.reference to 'average' or 'none' for both."
            )

    def tracker(
        self, stimulus: Stimulus, lead: Floats, channels: Sequence[str], recent: Recent = ()
    ) -> Tracker:
        """Begin a trial. `lead` and `recent` are in `channels`; the tracker takes the model's."""
        if tuple(channels) != self.channels:
            rows = [channels.index(label) if label in channels else -1 for label in self.channels]
            pad = ((0, 0), (0, 1), (0, 1))
            recent = [
                (np.pad(autocov, pad, constant_values=np.nan)[:, rows][:, :, rows], weight)
                for autocov, weight in recent
            ]
        kind: Callable[[Arrays, Stimulus, Floats, Recent], Tracker]
        if self.paradigm == "gain":
            kind = position.PositionTracker
        else:
            kind = posterior.FlickerTracker if self.name == "posterior" else paper.PowerTracker
        return kind(self.arrays, stimulus, select(lead, channels, self.channels), recent)

    def save(self, path: str | Path) -> None:
        """Write one `.npz` file, whole or not at all."""
        header = {name: getattr(self, name) for name in _Header.model_fields}
        text = json.dumps({"format_version": FORMAT_VERSION, **header})
        partial = Path(path).with_name(f".{Path(path).name}.{os.getpid()}.part")
        try:
            with partial.open("wb") as file:
                np.savez(file, header=np.array(text), **self.arrays)  # type: ignore[arg-type]
            move(partial, Path(path))
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Read a model. Nothing in the file is run."""
        try:
            with Path(path).open("rb") as file, zipfile.ZipFile(file) as archive:
                if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
                    raise ValueError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
                arrays = {}
                for name in archive.namelist():
                    with archive.open(name) as member:
                        array = np.lib.format.read_array(member, allow_pickle=False)
                    arrays[name.removesuffix(".npy")] = array
            tree = json.loads(str(arrays.pop("header")))
            if (version := tree["format_version"]) == FORMAT_VERSION:
                model = cls(**dict(_Header.model_validate(tree)), arrays=arrays)
                model._try_out()
                return model
        except OSError as error:
            raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from None
        except Exception as error:  # a damaged archive or array can fail in any way
            reason = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(f"{path} is no usable model ({reason}). Train again.") from None
        raise InputError(
            f"{path} has model format {version}, and this Sidelong reads {FORMAT_VERSION}. "
            "Train again, or update Sidelong."
        )

    def _try_out(self) -> None:
        numbers = [array for array in self.arrays.values() if array.dtype.kind in "fc"]
        if not all(np.isfinite(array).all() for array in numbers):
            raise ValueError("it holds numbers that are not finite")
        tags = () if self.paradigm == "gain" else Known.load(self.arrays).tags
        silence = np.zeros((LEAD + 32 * STEP, len(self.channels)))
        with np.errstate(all="ignore"):
            self.tracker(Stimulus(tags, [0.1]), silence[:LEAD], self.channels).update(
                silence[LEAD:]
            )


def train(
    examples: Sequence[Example], layout: EegLayout, paradigm: Paradigm, settings: DecoderSettings
) -> Model:
    """Learn from labelled trials, for recordings with this layout. `InputError` if too few."""
    montage = Montage(layout, paradigm, settings)
    if not examples:
        raise InputError("There is no completed trial with labels and EEG to train on.")
    trials = [select(item.slopes, item.channels, montage.channels) for item in examples]
    absent = np.mean([_absent(trial) for trial in trials], axis=0)
    channels = tuple(np.array(montage.channels)[absent <= _MOST_MISSING].tolist())
    if not channels:
        raise InputError(
            f"The decoder's channels ({', '.join(montage.channels)}) are flat or missing in the "
            "trials to train on. Check the electrodes, or set decoder.channels."
        )
    chosen = [
        replace(item, slopes=select(trial, montage.channels, channels), channels=channels)
        for item, trial in zip(examples, trials, strict=True)
    ]
    try:
        if paradigm == "gain":
            arrays = position.fit(chosen, settings)
        else:
            method = posterior.fit if settings.name == "posterior" else paper.fit
            arrays = method(chosen, settings, highest_hz(layout.sampling_hz), paradigm == "tagging")
    except UnknownStimulusError:
        raise InputError("Every trial to train on needs at least two flickering stimuli.") from None
    return Model(settings.name, paradigm, channels, montage.average, len(examples), arrays)


def _absent(slopes: Floats) -> Floats:
    """For each channel, 1 if it was missing for long while others were not."""
    missing = np.isnan(slopes)
    if not missing.any():
        return np.zeros(slopes.shape[1])
    alone = missing[~missing.all(axis=1)].sum(axis=0) > 0.1 * len(slopes)
    return np.asarray(alone | missing.all(axis=0), float)
