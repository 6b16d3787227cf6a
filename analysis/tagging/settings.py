"""The settings of Kashiwase et al.'s (2012) analysis, and our choices where it is silent."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.setting_types import Channels, Names, Window
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.config.settings import Settings


class EyeRejectionSettings(Settings):
    """Rejection for eye movements. Trials with a wrong report of the cue are always left out."""

    eog_uv: float = Field(40.0, ge=0)
    """A trial is rejected if the EOG strays further than this from its mean; 0 for no limit."""
    eog_channels: Names = ()
    """The EOG channels to reject by. If empty, all are used, but vertical ones only if there are no
    others."""
    gaze_deg: float = Field(2.5, ge=0)
    """Without EOG, a trial is rejected if gaze strays further than this from its mean; 0 for no
    limit."""
    most_lost: float = Field(0.4, gt=0, le=1)
    """The report flags participants who lose a larger share of their trials than this."""


class SiteSettings(Settings):
    """The channels at which each flicker's response is measured."""

    for_left: Channels = ("P4", "O2", "P8")
    """The channels for the flicker on the left."""
    for_right: Channels = ("P3", "O1", "P7")
    """The channels for the flicker on the right."""
    for_attended_hz: Channels = ()
    """The channels for trial tables with `attended_hz`. If empty, the occipital ones, or else all.
    """
    anova: Channels = (
        *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz"),
        *("C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2"),
    )
    """The channels in the ANOVAs. Unless the participants share over half of these, all the
    channels that they share are used."""


class SpectrumSettings(Settings):
    """The spectra and their signal-to-noise ratios (the paper's equations 2–4 and 13)."""

    window_s: Window = (1.0, 3.0)
    """The window of the spectrum, from the cue. Trial tables with `attended_hz` use each trial from
    its `onset` for its `duration`."""
    taper: float = Field(0.2, ge=0, le=1)
    """The share of the spectrum's window that is tapered by a cosine; 1 gives a Hann window."""
    shown_hz: Window = (15.0, 35.0)
    """The band of the spectrum that is drawn. It widens to hold every flicker."""
    neighbours: int = Field(4, ge=1, le=100)
    """How many frequency bins on each side of a flicker are the noise in its signal-to-noise ratio.
    """


class TimeCourseSettings(Settings):
    """The time courses and their latencies (the paper's equations 5–12). Times are from the cue."""

    window_s: Window = (-1.0, 3.0)
    """The window of the time courses, from the cue. A trial needs all of it recorded."""
    fwhm_s: float = Field(0.5, ge=0.02, le=5)
    """The full width at half maximum, in time, of the Gaussian that smooths the time courses."""
    baseline_s: Window = (-0.5, -0.25)
    """The baseline window of the time courses, from the cue."""
    fit_s: Window = (-0.5, 2.5)
    """The window in which equation 12 is fitted. It should end before the smoothing reaches the end
    of the flicker."""
    fitted_curve: Literal["difference", "attended"] = "difference"
    """What equation 12 is fitted to: attended minus ignored, or as in the paper's second note the
    attended curve alone."""
    slope_search_s: Window = (0.0, 1.5)
    """The window in which a time course's steepest slope is looked for."""
    slope_width_s: float = Field(0.301, ge=0.003)
    """The length of the sliding regression line that measures a time course's slope."""
    rise_sigma_s: float = Field(0.15, gt=0, le=5)
    """The σ, before smoothing, of the rise that is fitted to find coherence's lead beyond gain
    alone. A wrong value costs the test power, not validity."""
    noise_frequencies: int = Field(4, ge=1, le=20)
    """At how many frequencies near a flicker the noise is followed over time, for that test."""


class SymbolStreamSettings(Settings):
    """The response to the central stream of symbols, and the potential evoked by the cue in it."""

    hz: float = Field(5.0, gt=0)
    """The number of central symbols a second."""
    neighbours: int = Field(3, ge=1, le=100)
    """How many frequency bins on each side are the noise in the symbols' signal-to-noise ratio."""
    late_s: Window = (1.0, 2.5)
    """The window after the cue in which the symbols' coherence is tested against the baseline."""
    erp_low_pass_hz: float = Field(15.0, ge=1)
    """The cut-off of the low-pass filter for the cue's potential."""
    erp_baseline_s: Window = (-1.0, 0.0)
    """The baseline window of the cue's potential."""
    erp_negative_s: Window = (0.15, 0.45)
    """The window in which the negative peak of the cue's potential is looked for."""
    erp_positive_s: Window = (0.35, 0.8)
    """The window in which the positive peak of the cue's potential is looked for."""


class ResponseScoringSettings(Settings):
    """The fit to the response times (the paper's equation 1), and d′."""

    targets_s: Window = (1.0, 3.0)
    """Response times are taken from the targets in this window after the cue."""
    longest_s: float = Field(0.64, ge=0.1, le=10)
    """The longest response time in the histogram."""
    bins: int = Field(32, ge=5, le=1000)
    """The number of bins in the histogram of response times."""
    hit_sigmas: float = Field(3.0, gt=0)
    """A press within this many σ of the mean response time is a hit."""
    step_hz: float = Field(7.0, gt=0)
    """The number of colour steps a second. d′ is computed for each step."""


class TaggingSettings(AnalysisSettings):
    """The analysis of `tagging`. Its two rates and the ends of its windows follow the protocol."""

    preprocessing: Preprocessing = Preprocessing(
        reference="earlobes", high_pass_hz=0, low_pass_hz=0, peak_to_peak_uv=0
    )
    subsets: int = Field(50, ge=1, le=10_000)
    """Coherence is the mean over this many draws of equally many trials from each condition."""
    min_per_condition: int = Field(3, ge=2)
    """A flicker with fewer attended or fewer ignored trials than this is left out."""
    rejection: EyeRejectionSettings = EyeRejectionSettings()
    sites: SiteSettings = SiteSettings()
    spectrum: SpectrumSettings = SpectrumSettings()
    course: TimeCourseSettings = TimeCourseSettings()
    stream: SymbolStreamSettings = SymbolStreamSettings()
    behaviour: ResponseScoringSettings = ResponseScoringSettings()

    @classmethod
    def for_protocol(cls, protocol: Mapping[str, Any]) -> "TaggingSettings":
        """The rates that a recorded session used, and windows that end with its flicker."""
        if not (design := protocol.get("design")):
            return cls()
        end_s = design.get("postcue_s", 3.0)
        late_s, fit_s = (min(1.0, end_s / 3), end_s), (-0.5, max(end_s - 0.5, end_s / 2))
        symbol_hz, step_hz = design.get("symbol_hz", 5.0), design.get("step_hz", 7.0)
        return cls.model_construct(
            spectrum=SpectrumSettings(window_s=late_s),
            course=_ending_by(end_s, TimeCourseSettings(), window_s=(-1.0, end_s), fit_s=fit_s),
            stream=_ending_by(end_s, SymbolStreamSettings(), hz=symbol_hz),
            behaviour=ResponseScoringSettings(targets_s=late_s, step_hz=step_hz),
        )

    @model_validator(mode="after")
    def _inside(self) -> Self:
        names = ["spectrum.window_s", "course.baseline_s", "course.fit_s", "course.slope_search_s"]
        names += [f"stream.{name}" for name in _windows(self.stream)]
        first, last = self.course.window_s
        windows = zip(names, attrgetter(*names)(self), strict=True)
        if outside := [name for name, (start, stop) in windows if start < first or stop > last]:
            raise ValueError(f"{' and '.join(outside)} must lie within course.window_s")
        return self


_Table = TypeVar("_Table", bound=Settings)


def _windows(table: Settings) -> dict[str, tuple[float, float]]:
    """The settings of a table that are time windows."""
    return {name: one for name, one in table if name.endswith("_s") and type(one) is tuple}


def _ending_by(end_s: float, table: _Table, **changes: object) -> _Table:
    """The table with each window cut to end by `end_s`, and with these other changes."""
    cut = _windows(table)
    cut |= {name: (min(a, end_s / 3), end_s) for name, (a, b) in cut.items() if b > end_s}
    return table.updated({**cut, **changes}, "the session's protocol")
