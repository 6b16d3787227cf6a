"""A trained decoder: how it is trained, and how it is saved as arrays with a JSON header."""

import json
import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from sidelong.analysis.decoding.examples import Example, select_channels
from sidelong.analysis.decoding.migrations import upgrade_version_1
from sidelong.analysis.decoding.models.combined import CombinedModel, train_combined
from sidelong.analysis.decoding.models.features import FeatureModel, train_features
from sidelong.analysis.decoding.models.flicker import FlickerModel, flicker_suffices, train_flicker
from sidelong.analysis.decoding.models.paper import PaperModel, train_paper
from sidelong.analysis.decoding.models.position import PositionModel, train_position
from sidelong.analysis.decoding.models.protocols import Predictor, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.stimuli import (
    TooFewTrialsError,
    TrainedStimuli,
    UnknownStimulusError,
    orientation_of,
)
from sidelong.analysis.decoding.models.storage import StoredAs, from_arrays, to_arrays
from sidelong.analysis.decoding.signal.channels import ChannelSelector
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, highest_hz
from sidelong.analysis.decoding.signal.noise import NoiseModel, RecentNoise, long_missing
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Paradigm, Shown
from sidelong.session.errors import InputError
from sidelong.session.files import move
from sidelong.session.presets import PRESETS, as_design
from sidelong.session.storage.channels import EegChannels

FORMAT_VERSION = 3
"""Format 3 only added arrays that may be absent. For format 1, see `migrations`."""
_MOST_BYTES = 500_000_000
_MOST_MISSING = 0.2
"""A channel that is missing from a larger share of the training trials is left out."""

_TargetModel = FlickerModel | CombinedModel | PositionModel | PaperModel


class _ModelHeader(BaseModel):
    name: Literal["posterior", "paper"]
    channels: tuple[str, ...] = Field(min_length=1)
    average_reference: bool
    trials: int


@dataclass(frozen=True, eq=False)
class ModelParts:
    """Everything that was learnt. A model file's arrays are these."""

    target: _TargetModel
    features: Annotated[FeatureModel | None, StoredAs("features.")]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A trained decoder, as `sidelong.train` and `Model.load` return it.

    Give it to a `LiveDecoder` to decode EEG. It works at any sampling rate, and finds its
    channels by their labels.

    Attributes
    ----------
    name : str
        The decoder: `posterior` or `paper`.
    design : Design
        The design that it was trained on.
    channels : tuple of str
        The labels of the channels that it reads.
    average_reference : bool
        Whether the mean of all EEG channels is subtracted from them.
    trials : int
        The number of trials that it was trained on.
    parts : ModelParts
        What it has learnt. These internals may change between releases.
    """

    name: str
    design: Design
    channels: tuple[str, ...]
    average_reference: bool
    trials: int
    parts: ModelParts

    def __repr__(self) -> str:
        return (
            f"<Model | {self.name}, {len(self.design.names)} stimuli, "
            f"{len(self.channels)} channels, trained on {self.trials} trials>"
        )

    def _repr_html_(self) -> str:
        summary = {
            "Decoder": self.name,
            "Stimuli": ", ".join(self.design.names),
            "Channels": ", ".join(self.channels),
            "Reference": "average" if self.average_reference else "as recorded",
            "Training trials": self.trials,
        }
        return str(pd.DataFrame({"Model": summary}).to_html())

    @property
    def paradigm(self) -> Paradigm | None:
        """The paper whose design it was trained on, if any."""
        return self.design.paradigm

    @property
    def arrays(self) -> dict[str, Array]:
        """What it has learnt, as the named arrays of its file."""
        return to_arrays(self.parts)

    @property
    def positions_deg(self) -> Floats:
        """The positions that a model of probes chooses among. It is empty for other models."""
        target = self.parts.target
        return target.positions_deg if isinstance(target, PositionModel) else np.empty(0)

    @property
    def decodes_orientation(self) -> bool:
        """Whether it gives a tuning function for the orientation of the attended grating."""
        target = self.parts.target
        return isinstance(target, FlickerModel | PaperModel) and target.decodes_orientation

    @property
    def noise(self) -> NoiseModel | None:
        """Its model of the background EEG, if that is one that can adapt to recent trials."""
        target = self.parts.target
        return target.noise if isinstance(target, FlickerModel | CombinedModel) else None

    def check_fits(self, design: Design, channels: Sequence[str], average: bool) -> None:
        """Raise `InputError` if the model would misread this design, channels or reference."""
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

    def start(
        self, shown: Shown, lead: Floats, channels: Sequence[str], recent: RecentNoise = ()
    ) -> Predictor:
        """Begin a trial. Raises `UnknownStimulusError` if the model was not trained on `shown`.

        `lead` and `recent` have these `channels`. The predictor takes the model's own channels.
        """
        lead = select_channels(lead, channels, self.channels)
        for axis in (1, 2):
            recent = [(select_channels(one, channels, self.channels, axis), w) for one, w in recent]
        trial = TrialStart(self.design, shown, lead, recent)
        predictor = self.parts.target.start(trial)
        return self.parts.features.start(trial, predictor) if self.parts.features else predictor

    def save(self, path: str | Path) -> None:
        """Write the model to one `.npz` file. The file is either complete or not written at all.

        Parameters
        ----------
        path : str or Path
            The file to write. One that exists is replaced.
        """
        header = {name: getattr(self, name) for name in _ModelHeader.model_fields}
        header |= {"paradigm": self.paradigm, "design": self.design.model_dump(mode="json")}
        text = json.dumps({"format_version": FORMAT_VERSION, **header})
        partial = Path(path).with_name(f".{Path(path).name}.{os.getpid()}.part")
        try:
            with partial.open("wb") as file:
                np.savez(file, allow_pickle=False, header=np.array(text), **self.arrays)
            move(partial, Path(path))
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Read a model that this or an earlier release saved. Nothing in the file is executed.

        Parameters
        ----------
        path : str or Path
            A file written by `save`, such as one in a session's `models` folder.

        Returns
        -------
        Model
            The model.

        Raises
        ------
        InputError
            If the file cannot be read, is damaged, or comes from a later release.
        """
        try:
            arrays = _read_arrays(Path(path))
            tree = json.loads(str(arrays.pop("header")))
            if (version := tree["format_version"]) in range(1, FORMAT_VERSION + 1):
                if version == 1:
                    design = upgrade_version_1(tree["paradigm"], arrays)
                else:
                    design = PRESETS.get(tree["paradigm"], Design).model_validate(tree["design"])
                header = dict(_ModelHeader.model_validate(tree))
                model = cls(**header, design=design, parts=from_arrays(ModelParts, arrays))
                model._decode_flat_eeg()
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

    def _decode_flat_eeg(self) -> None:
        """Decode half a second, so that arrays of the wrong shape fail now and not in a session."""
        target = self.parts.target
        tags = () if isinstance(target, PositionModel) else target.stimuli.tags
        shown = Shown(tuple({tag.name: tag for tag in tags}.values()), probes_s=[0.1])
        flat = np.zeros((LEAD + 32 * STEP, len(self.channels)))
        with np.errstate(all="ignore"):
            self.start(shown, flat[:LEAD], self.channels).update(flat[LEAD:])


def _read_arrays(path: Path) -> dict[str, Array]:
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        if sum(item.file_size for item in archive.infolist()) > _MOST_BYTES:
            raise ValueError(f"it is larger than the limit of {_MOST_BYTES:,} bytes")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
            if array.dtype.kind in "fc" and not np.isfinite(array).all():
                raise ValueError("it holds numbers that are not finite")
            arrays[name.removesuffix(".npy")] = array
    return arrays


def train(
    examples: Sequence[Example],
    layout: EegChannels,
    paradigm: Design | str,
    settings: DecoderSettings,
) -> Model:
    """Train a decoder on labelled trials. To train on whole sessions, use `sidelong.train`.

    Parameters
    ----------
    examples : sequence of Example
        The trials, from `examples_of` or from the results of a `LiveDecoder`.
    layout : EegChannels
        The channels and sampling rate of the recordings that the model is to decode.
    paradigm : Design or str
        The design, or the name of a preset design.
    settings : DecoderSettings
        Which decoder to train, and how.

    Returns
    -------
    Model
        The trained model. It leaves out channels that are missing from over a fifth of the trials.

    Raises
    ------
    InputError
        If the trials are too few, or the decoder cannot learn their stimuli.
    """
    design = TrainedStimuli.of(examples).design_as_shown(as_design(paradigm))
    selector = ChannelSelector(layout, design, settings)
    if not examples:
        raise TooFewTrialsError("There is no completed trial with labels and EEG to train on.")
    trials = [item.with_channels(selector.channels).slopes for item in examples]
    missing = np.mean([long_missing(one) | np.isnan(one).all(axis=0) for one in trials], axis=0)
    channels = tuple(np.array(selector.channels)[missing <= _MOST_MISSING].tolist())
    if not channels:
        raise InputError(
            f"The decoder's channels ({', '.join(selector.channels)}) are flat or missing in the "
            "trials to train on. Check the electrodes, or set decoder.channels."
        )
    chosen = [item.with_channels(channels) for item in examples]
    try:
        parts = _train_parts(TrainingSet(chosen, design, settings, highest_hz(layout.sampling_hz)))
    except UnknownStimulusError:
        raise InputError("The trials to train on must all show the same stimuli.") from None
    return Model(settings.name, design, channels, selector.average, len(examples), parts)


def _train_parts(data: TrainingSet) -> ModelParts:
    """Choose the models by the design's structure, and train them."""
    if data.design.probes:
        return ModelParts(train_position(data), None)
    if data.settings.name == "paper":
        return ModelParts(train_paper(data), None)
    target = train_flicker(data) if flicker_suffices(data) else train_combined(data)
    features = [] if data.design.paradigm else list(data.design.features)
    if isinstance(target, FlickerModel) and target.decodes_orientation:
        features = [name for name in features if name != orientation_of(data.design)]
    return ModelParts(target, train_features(data, features))
