"""The settings that every analysis has."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sidelong.analysis.pipeline.control_settings import EyeSettings, FlickerCheckSettings
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.setting_types import Names, Window
from sidelong.session.config.settings import Settings, merged, parse_overrides

LEAST_STABLE_S = 0.2
"""Attention must be steady for this long on each side of a switch that is timed."""


class SingleTrialSettings(Settings):
    """Single-trial decoding. The decoder's other settings are those of the session's protocol."""

    folds: int = Field(4, ge=2, le=100)
    """The number of cross-validation folds. Each block is decoded by a model trained without it."""
    decoder_channels: Names = ()
    """The channels to decode. If empty, they are those that the live decoder would use."""
    switch_window_s: Window = (-0.8, 1.2)
    """The window around the cue that is read to time a switch of attention. The default shrinks to
    fit trials shorter than the paper's."""
    switch_search_s: Window = (0.0, 0.8)
    """When a switch may happen, from the cue. It must leave 0.2 s of `switch_window_s` on each
    side, in which attention is steady. The default shrinks to fit short trials."""
    switch_tolerance_ms: float = Field(50.0, gt=0)
    """Switch times are not reported if their expected root-mean-square error is larger than this,
    and their spread is not if its 95% interval is wider than this."""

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
    """The settings that every analysis has. Each design's analysis adds its own."""

    version: Literal[1] = 1
    """The version of the settings file's format."""
    seed: int = Field(0, ge=0)
    """The seed of every random subset, shuffle and bootstrap sample."""
    exclude: Names = ()
    """Participants to leave out of the group, as in `03,11`. Their own measures are still written.
    """
    drop_trials: Names = ()
    """Trials to leave out, as `WHO:ATTEMPT`, such as `03:17`. WHO is a participant or a session
    folder's name, and ATTEMPT is the trial's value in the column `attempt`."""
    bad_channels: Names = ()
    """Channels to leave out, as `Fp1` for everyone or `WHO:Fp1`."""
    drop_late_frames: bool = False
    """Whether to leave out trials in which the display dropped any frame. Those in which it
    dropped many are always left out."""
    by: Names = ()
    """Columns of the trial table by which every step is split, as with `--by`. `COLUMN:N` puts
    each participant's numbers into N equally full bins."""
    not_confounds: Names = ()
    """Columns that are meant to go with the target, such as its trigger code. They get no caution.
    """
    participant_figures: bool = True
    """Whether a group's report also holds each participant's own figures. They take most of the
    time that writing it takes, and most of its size."""
    min_trials: int = Field(10, ge=2)
    """A step that is left with fewer trials than this says so in place of a result."""
    preprocessing: Preprocessing = Preprocessing()
    single_trial: SingleTrialSettings = SingleTrialSettings()
    eyes: EyeSettings = EyeSettings()
    flicker_check: FlickerCheckSettings = FlickerCheckSettings()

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
        given = [given] if isinstance(given, str) else given
        pairs = [pairs] if isinstance(pairs, str) else pairs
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


def _with_current_names(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with any table `beyond`, as in older files, renamed to `single_trial`."""
    old = {"single_trial": tree["beyond"]} if "beyond" in tree else {}
    return merged(old, {name: value for name, value in tree.items() if name != "beyond"})
