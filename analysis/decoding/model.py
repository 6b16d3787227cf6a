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

from sidelong.analysis.decoding.examples import Example, select
from sidelong.analysis.decoding.models import combined, features, paper, position, posterior
from sidelong.analysis.decoding.models.orientation import orientation_of
from sidelong.analysis.decoding.models.readout import DecodedAngle, Readout
from sidelong.analysis.decoding.models.tags import (
    Arrays,
    Columns,
    Known,
    Recent,
    TooFewTrialsError,
    Tracker,
    UnknownStimulusError,
    part,
    prefixed,
)
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, highest_hz
from sidelong.analysis.decoding.signal.montage import Montage
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Design, Shown
from sidelong.session.errors import InputError
from sidelong.session.presets import PRESETS, as_design, frequency_name, of_frequencies
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.files import move
from sidelong.session.storage.folder import Paradigm

FORMAT_VERSION = 2
"""Version 1 named a paper in place of a design, and its tags had sides in place of names."""
MAX_BYTES = 500_000_000
_MOST_MISSING = 0.2
"""A channel that is missing from more of the training trials than this is left out."""


class _Header(BaseModel):
    name: Literal["posterior", "paper"]
    channels: tuple[str, ...] = Field(min_length=1)
    average_reference: bool
    trials: int


@dataclass(frozen=True, eq=False)
class Model:
    """What `train` has learnt. It does not depend on the sampling rate."""

    name: str
    """`posterior` or `paper`."""
    design: Design = field(repr=False)
    channels: tuple[str, ...]
    average_reference: bool
    trials: int
    """How many it was trained on."""
    arrays: Arrays = field(repr=False)

    @property
    def paradigm(self) -> Paradigm | None:
        """The paper whose design it was trained on, if any."""
        return self.design.paradigm

    def check_fits(self, design: Design, channels: Sequence[str], average: bool) -> None:
        """Refuse a recording that this model would misread."""
        if how := self.design.differs_from(design):
            raise InputError(f"The model cannot decode this design: {how}.")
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
        self, stimulus: Shown, lead: Floats, channels: Sequence[str], recent: Recent = ()
    ) -> Tracker:
        """Begin a trial. `lead` and `recent` are in `channels`; the tracker takes the model's."""
        if tuple(channels) != self.channels:
            rows = [channels.index(label) if label in channels else -1 for label in self.channels]
            pad = ((0, 0), (0, 1), (0, 1))
            recent = [
                (np.pad(autocov, pad, constant_values=np.nan)[:, rows][:, :, rows], weight)
                for autocov, weight in recent
            ]
        kind: Callable[[Arrays, Design, Shown, Floats, Recent], Tracker]
        if self.design.probes:
            kind = position.PositionTracker
        elif "targets" in self.arrays:
            kind = combined.CombinedTracker
        else:
            kind = posterior.FlickerTracker if self.name == "posterior" else paper.PowerTracker
        lead = select(lead, channels, self.channels)
        tracker = kind(self.arrays, self.design, stimulus, lead, recent)
        if own := part("features", self.arrays):
            return features.FeatureTracker(tracker, own, self.design, stimulus, lead)
        return tracker

    @property
    def positions_deg(self) -> Floats:
        """The positions that a model of probes chooses among; empty for any other."""
        return self.arrays.get("positions_deg", np.empty(0))

    @property
    def decodes_orientation(self) -> bool:
        """Whether it has learnt the orientation of a flickering grating."""
        return bool({"bins", "encoding"} & set(self.arrays))

    def predict(self, example: Example) -> Readout:
        """Decode one whole trial on its own, without adapting to the trials before it."""
        tracker = self.tracker(example.stimulus, example.slopes[:LEAD], example.channels)
        return as_readout(
            tracker.update(select(example.slopes[LEAD:], example.channels, self.channels))
        )

    def save(self, path: str | Path) -> None:
        """Write one `.npz` file, whole or not at all."""
        header = {name: getattr(self, name) for name in _Header.model_fields}
        header |= {"paradigm": self.paradigm, "design": self.design.model_dump(mode="json")}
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
            if (version := tree["format_version"]) in (1, FORMAT_VERSION):
                if version == 1:
                    design = _name_tags(tree["paradigm"], arrays)
                else:
                    design = PRESETS.get(tree["paradigm"], Design).model_validate(tree["design"])
                model = cls(**dict(_Header.model_validate(tree)), design=design, arrays=arrays)
                model._try_out()
                return model
        except OSError as error:
            raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from None
        except Exception as error:  # a damaged archive or array can fail in any way
            reason = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(f"{path} is no usable model ({reason}). Train again.") from None
        raise InputError(
            f"{path} has model format {version}, and this Sidelong reads up to {FORMAT_VERSION}. "
            "Train again, or update Sidelong."
        )

    def _try_out(self) -> None:
        numbers = [array for array in self.arrays.values() if array.dtype.kind in "fc"]
        if not all(np.isfinite(array).all() for array in numbers):
            raise ValueError("it holds numbers that are not finite")
        tags = () if self.design.probes else Known.load(self.arrays).tags
        tags = tuple({tag.name: tag for tag in tags}.values())
        silence = np.zeros((LEAD + 32 * STEP, len(self.channels)))
        with np.errstate(all="ignore"):
            self.tracker(Shown(tags, [0.1]), silence[:LEAD], self.channels).update(silence[LEAD:])


def _name_tags(paradigm: str, arrays: dict[str, Array]) -> Design:
    """Bring the arrays of version 1 up to date, and give their design."""
    if "tag_side" in arrays:
        pairs = zip(arrays.pop("tag_side").tolist(), arrays["tag_hz"].tolist(), strict=True)
        arrays["tag_name"] = np.array([side or frequency_name(hz) for side, hz in pairs])
    return _as_shown(as_design(paradigm), Known.load(arrays) if "tag_hz" in arrays else Known(()))


def _as_shown(design: Design, known: Known) -> Design:
    """A study that names only frequencies has all that its training trials have."""
    nameless = known.tags and all(tag.name == frequency_name(tag.hz) for tag in known.tags)
    return of_frequencies(known.hz) if design.paradigm and nameless else design


def train(
    examples: Sequence[Example],
    layout: EegLayout,
    paradigm: Design | str,
    settings: DecoderSettings,
) -> Model:
    """Learn from labelled trials, for recordings with this layout. `InputError` if too few.

    `paradigm` is a design, or the name of a paper's.
    """
    design = _as_shown(as_design(paradigm), Known.of(examples))
    montage = Montage(layout, design, settings)
    if not examples:
        raise TooFewTrialsError("There is no completed trial with labels and EEG to train on.")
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
        if design.probes:
            arrays = position.fit(chosen, settings)
        else:
            method = posterior.fit if posterior.suffices(chosen, design) else combined.fit
            method = method if settings.name == "posterior" else paper.fit
            arrays = method(chosen, design, settings, highest_hz(layout.sampling_hz))
        if settings.name == "posterior" and not design.paradigm:
            done = orientation_of(design) if "bins" in arrays else None
            names = [name for name in design.features if name != done]
            arrays |= prefixed("features", features.fit(chosen, design, names))
    except UnknownStimulusError:
        raise InputError("The trials to train on must all show the same stimuli.") from None
    return Model(settings.name, design, channels, montage.average, len(examples), arrays)


def _absent(slopes: Floats) -> Floats:
    """For each channel, 1 if it was missing for long while others were not."""
    missing = np.isnan(slopes)
    if not missing.any():
        return np.zeros(slopes.shape[1])
    alone = missing[~missing.all(axis=1)].sum(axis=0) > 0.1 * len(slopes)
    return np.asarray(alone | missing.all(axis=0), float)


def as_readout(columns: Columns) -> Readout:
    """A model's columns as a typed object."""

    def pair(pattern: str) -> Floats | None:
        names = [pattern.format(side) for side in ("left", "right")]
        return np.column_stack([columns[name] for name in names]) if names[0] in columns else None

    features = [name.removesuffix("_sd_deg") for name in columns if name.endswith("_sd_deg")]
    return Readout(
        columns["choices"],
        columns["probabilities"],
        columns["confidence"],
        columns.get("hz"),
        pair("p_{}"),
        columns.get("tuning"),
        {n: DecodedAngle(columns[f"{n}_deg"], columns[f"{n}_sd_deg"]) for n in features},
        pair("amplitude_{}_uv"),
        pair("coherence_{}"),
        columns.get("lost"),
    )
