"""Follows an amplifier through stalls and restarts, and says in words what needs doing."""

from collections.abc import Iterator
from math import inf

import numpy as np

from sidelong.hardware.eeg import quality
from sidelong.hardware.eeg.electrodes import CapQuality
from sidelong.realtime.dashboard.cap.sources import CapSource
from sidelong.realtime.dashboard.cap.state import CapState
from sidelong.realtime.dashboard.state.alarms import LINGER_S, BannerText
from sidelong.session.errors import InputError, listed
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.streams import StreamSpec

BLANK_AFTER_S = 2.0
"""After so long a silence, or `eeg.stall_s` if that is longer, the old picture is taken away."""
_RELINK = "Restart the connector and press Link; it can stop while its window looks alive."
_GROUND = "Check the ground electrode first."


class CapWatch:
    """`now` is always the time of arrival, not the samples' own time stamp."""

    def __init__(self, source: CapSource) -> None:
        self.source = source
        self.spec: StreamSpec | None = None
        self.cap: CapState | None = None
        """None unless usable samples are arriving."""
        self.heard_at = -inf
        """When samples last arrived."""
        self._now = self._opened_at = self._paused_at = -inf
        self._refusal = ""

    @property
    def simulated(self) -> bool:
        return bool(self.spec and self.spec.desc.get("acquisition/simulated") == "true")

    @property
    def _silent_s(self) -> float:
        return self._now - max(self.heard_at, self._opened_at)

    def poll(self, now: float) -> None:
        """Read what has arrived, and judge it if that is due."""
        spec, times, samples = self.source.pull()
        self._now, stall_s = now, self.source.settings.stall_s
        if spec is not self.spec:
            self.spec, self.cap, self._opened_at = spec, None, now
            self._paused_at, self._refusal = -inf, self._why_unusable(spec) if spec else ""
        if spec and len(times) and not self._refusal:
            self.heard_at, self.cap = now, self.cap or CapState(spec, self.source.settings)
            self.cap.feed(times, samples, now)
            self.cap.update_quality()
        elif self._silent_s > max(stall_s, BLANK_AFTER_S):
            self.cap, self._paused_at = None, -inf
        elif self.cap and self._silent_s > stall_s:
            self._paused_at = now

    def _why_unusable(self, spec: StreamSpec) -> str:
        try:
            layout = EegChannels.of(spec, self.source.settings)
        except InputError as error:
            return str(error)
        return "" if layout.named("eeg") else f"'{spec.name}' has no EEG channel. Choose another."

    def notice(self) -> BannerText:
        """Return the banner's text. It is only calm while fresh samples show nothing to fix."""
        if self.spec is None:
            if self.heard_at == -inf:
                return BannerText("warning", (self.source.waiting_for,))
            return BannerText("alarm", (f"The EEG stream has ended. {self.source.waiting_for}",))
        if self._refusal:
            return BannerText("alarm", (self._refusal,))
        if self.cap is None and self._silent_s > BLANK_AFTER_S:
            return BannerText("alarm", (f"No EEG is arriving. {_RELINK}",))
        lines = tuple(self._warnings(self.cap)) if self.cap else ()
        if lines or not (self.cap and self.cap.quality):
            return BannerText("warning", lines or (f"Measuring '{self.spec.name}'…",))
        bad = self.cap.layout.bad
        but = f" The rig marks {listed(bad)} as bad." if bad else ""
        return BannerText("calm", (f"No electrode needs fixing.{but}",))

    def _warnings(self, cap: CapState) -> Iterator[str]:
        settings = self.source.settings
        if self._now - self._paused_at < LINGER_S:
            yield (
                f"The stream paused for over {settings.stall_s:g} s, which would abort a trial. "
                "Use shorter chunks and a wired network, or raise eeg.stall_s."
            )
        typical_uv, (lowest_uv, highest_uv) = cap.typical_uv, quality.PLAUSIBLE_UV
        if cap.taken_as_volts:
            yield 'The stream names no unit, and is shown as volts. A session needs eeg.unit = "V".'
        elif typical_uv is not None and not lowest_uv <= typical_uv <= highest_uv:
            yield (
                f"A typical electrode varies by {typical_uv:.3g} µV, but EEG by 2 to 50 µV. Check "
                'that the cap and its ground are connected. If so, set eeg.unit, as in "V" or "mV".'
            )
        if not (judged := cap.quality):
            return
        if faults := cap.to_fix:
            most = len(faults) > max(3, len(cap.labels) / 2)
            count = f"{len(faults)} of {len(cap.labels)} electrodes"
            yield f"Fix {count}. {_GROUND}" if most else f"Fix {count}: {listed(faults, 10, 12)}."
        elif (noise_uv := np.median([*judged.noise_uv.values()] or [0])) > quality.NOISY_UV:
            yield f"A typical electrode has {noise_uv:.0f} µV of noise. {_GROUND}"
        if "mains_hz" in settings.model_fields_set and judged.mains_hz != settings.mains_hz:
            hz = judged.mains_hz
            yield f"The mains is at {hz:g} Hz here. Set eeg.mains_hz = {hz:g}."


def microvolt_text(microvolts: float) -> str:
    """Return a number in at most four characters or so: 4.2, 37, 1200, 25k."""
    if microvolts >= 9999.5:
        return f"{microvolts / 1000:.0f}k"
    return f"{microvolts:.1f}" if microvolts < 9.95 else f"{microvolts:.0f}"


def advice(judged: CapQuality, label: str) -> str:
    """Return what is wrong with a faulty electrode, and what to do about it."""
    match judged.faults[label]:
        case "flat":
            text = "flat. Check its lead and plug."
        case "railed":
            text = "railed. Seat it on the scalp, and add gel."
        case "nan":
            text = "not a number. Restart the connector."
        case "noisy":
            text = f"noisy, {microvolt_text(judged.noise_uv[label])} µV. Part the hair, add gel."
        case "mains":
            text = f"mains, {microvolt_text(judged.mains_uv[label])} µV. Add gel, check its lead."
        case "bridged":
            text = f"bridged to {judged.bridges[label]}. Wipe off the gel between them."
    return f"{label}: {text}"
