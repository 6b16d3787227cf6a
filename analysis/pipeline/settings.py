"""The settings that every analysis has."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from sidelong.session.config.settings import Settings, merged, parse_overrides
from sidelong.session.storage.channels import standard_label

LEAST_STABLE_S = 0.2


def _names(value: Any) -> Any:
    """Let `--set` give a list as `a,b`, and numbers where names are meant."""
    items = str(value).split(",") if isinstance(value, str | int) else value
    if not isinstance(items, list | tuple):
        return value
    return tuple(filter(None, (str(item).strip() for item in items)))


def _standard(labels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(standard_label, labels)))


def _rising(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] >= window[1]:
        raise ValueError("the first number must be smaller than the second")
    return window


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Channels = Annotated[Names, AfterValidator(_standard)]
Window = Annotated[tuple[float, float], AfterValidator(_rising)]
Reference = Literal["auto", "average", "mastoids", "earlobes", "recorded"]


class Preprocessing(Settings):
    """From the recording to clean epochs. A limit or frequency of 0 switches its step off."""

    sampling_hz: float = Field(250.0, gt=0)
    """The epochs' rate."""
    high_pass_hz: float = Field(0.1, ge=0)
    """Lower edge of the pass band."""
    low_pass_hz: float = Field(58.0, ge=0)
    """Upper edge of the pass band."""
    notch_hz: float = Field(0.0, ge=0)
    """A mains frequency to remove."""
    reference: Reference = "average"
    """`mastoids` is their mean, `earlobes` the one on each channel's side. `auto` is the average
    of a full cap, and leaves a small montage as it was recorded."""
    peak_to_peak_uv: float = Field(50.0, ge=0)
    """A trial is rejected if any channel spans more than this."""

    @model_validator(mode="after")
    def _band(self) -> Self:
        if 0 < self.low_pass_hz <= self.high_pass_hz:
            raise ValueError("high_pass_hz must be below low_pass_hz")
        if 0 < self.high_pass_hz < 0.01:
            raise ValueError("high_pass_hz must be 0 (off) or at least 0.01")
        if self.high_pass_hz >= 0.4 * self.sampling_hz:
            raise ValueError("high_pass_hz must be well below half of sampling_hz")
        return self


class SingleTrialSettings(Settings):
    """Single-trial decoding. The decoder's other settings are those of the session's protocol."""

    folds: int = Field(4, ge=2, le=100)
    """Blocks are dealt out to this many models, each of which is trained without its own."""
    decoder_channels: Names = ()
    """The channels to decode. Empty takes those that the live decoder would."""
    switch_window_s: Window = (-0.8, 1.2)
    """The stretch around the cue from which a switch is timed."""
    switch_search_s: Window = (0.0, 0.8)
    """Where in it a switch may lie. Attention must be steady before and after."""
    switch_tolerance_ms: float = Field(50.0, gt=0)
    """Switch times are withheld if their root-mean-square error is expected to be larger, and their
    spread if its 95% interval is wider."""

    @model_validator(mode="after")
    def _nested(self) -> Self:
        (start_s, stop_s), (first_s, last_s) = self.switch_window_s, self.switch_search_s
        if min(first_s - start_s, last_s - first_s, stop_s - last_s) < LEAST_STABLE_S - 1e-9:
            raise ValueError(
                f"switch_search_s must last {LEAST_STABLE_S:g} s or more, and leave as much of "
                "switch_window_s on each side"
            )
        if stop_s - start_s > 10 or last_s - first_s > 2:
            raise ValueError("switch_window_s may last 10 s at most, and switch_search_s 2 s")
        return self


class AnalysisSettings(Settings):
    """How sessions are analysed. Each pipeline adds its own numbers."""

    version: Literal[1] = 1
    """The format of this file."""
    seed: int = Field(0, ge=0)
    """Fixes every subset, shuffle and bootstrap sample."""
    exclude: Names = ()
    """Participants to leave out of the group. Their own measures are still written."""
    drop_trials: Names = ()
    """Trials to leave out, as `WHO:ATTEMPT`. WHO is a participant or a session folder's name."""
    bad_channels: Names = ()
    """Channels to leave out, as `Fp1` for everyone or `WHO:Fp1`."""
    drop_late_frames: bool = False
    """Whether to leave out trials in which the display dropped any frame. Those in which it
    dropped many are always left out."""
    min_trials: int = Field(10, ge=2)
    """An analysis that is left with fewer trials says so in place of a result."""
    preprocessing: Preprocessing = Preprocessing()
    single_trial: SingleTrialSettings = SingleTrialSettings()

    @property
    def beyond(self) -> SingleTrialSettings:
        """The earlier name of `single_trial`, which settings files and `--set` may still use."""
        return self.single_trial

    @classmethod
    def for_protocol(cls, protocol: Mapping[str, Any]) -> "AnalysisSettings":
        """The defaults that follow from a session's stored protocol, such as a trial's length.

        They may need a user's changes to be valid together, so only `updated` checks them.
        """
        return cls()

    @classmethod
    def changes(
        cls, given: Settings | Mapping[str, Any] | Sequence[str] | None, pairs: Sequence[str] = ()
    ) -> dict[str, Any]:
        """What a user has asked for, for `updated`. The `key=value` pairs take precedence."""
        if not isinstance(given, Settings | Mapping):
            given, pairs = {}, [*(given or ()), *pairs]
        pairs = [re.sub(r"(?i)^\s*(analysis\.)?beyond\.", "single_trial.", pair) for pair in pairs]
        stated = _with_current_names(merged(given, {}))
        return merged(stated, parse_overrides(pairs, analysis=cls)["analysis"])

    @model_validator(mode="before")
    @classmethod
    def _keep_defaults(cls, tree: Any) -> Any:
        """Changing one setting of a table leaves the others at this analysis's own defaults."""
        if not isinstance(tree, Mapping):
            return tree
        tree, fields = _with_current_names(tree), cls.model_fields
        return merged({name: fields[name].default for name in tree if name in fields}, tree)

    @field_validator("drop_trials")
    @classmethod
    def _attempts(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        if not all(entry.rpartition(":")[2].strip().isdecimal() for entry in entries):
            raise ValueError("write each as WHO:ATTEMPT, such as sub-01:17")
        return entries


def listed_for(entries: Collection[str], owners: Collection[str]) -> list[str]:
    """The items of `WHO:item` entries that name one of `owners`, or nobody in particular."""
    parts = (entry.rpartition(":") for entry in entries)
    return [item.strip() for who, _, item in parts if not who or who.strip() in owners]


BeyondSettings = SingleTrialSettings  # old name


def _with_current_names(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with any table `beyond`, as in older files, renamed to `single_trial`."""
    old = {"single_trial": tree["beyond"]} if "beyond" in tree else {}
    return merged(old, {name: value for name, value in tree.items() if name != "beyond"})
