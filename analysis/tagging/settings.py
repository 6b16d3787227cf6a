"""The numbers of Kashiwase et al. (2012), and those that the paper leaves to us."""

from collections.abc import Mapping
from typing import Any, Self, TypeVar

from pydantic import Field, model_validator

from sidelong.analysis.pipeline.settings import (
    AnalysisSettings,
    Channels,
    Names,
    Preprocessing,
    Window,
)
from sidelong.session.config.settings import Settings


class EyeRejectionSettings(Settings):
    """Trials with a wrong cue report are always left out."""

    eog_uv: float = Field(40.0, ge=0)
    """The largest deflection of the EOG from its mean over the trial; 0 for no limit."""
    eog_channels: Names = ()
    """The channels judged. By default every EOG channel, but vertical ones only if alone."""
    gaze_deg: float = Field(2.5, ge=0)
    """The same limit on gaze, where there is a tracker and no EOG; 0 for no limit."""
    most_lost: float = Field(0.4, gt=0, le=1)
    """A participant who loses a larger share of trials is flagged."""


class SiteSettings(Settings):
    """Which channels are read."""

    for_left: Channels = ("P4", "O2", "P8")
    """For the stimulus on the left."""
    for_right: Channels = ("P3", "O1", "P7")
    """For the stimulus on the right."""
    for_attended_hz: Channels = ()
    """For tables with `attended_hz`. By default the occipital channels, or else all."""
    anova: Channels = (
        *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz"),
        *("C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2"),
    )
    """The ANOVAs' levels. All shared channels serve if the group shares under half of these."""


class SpectrumSettings(Settings):
    """Equations 2-4 and 13."""

    window_s: Window = (1.0, 3.0)
    """From the cue. Tables with `attended_hz` use each trial from `onset` for its `duration`."""
    taper: float = Field(0.2, ge=0, le=1)
    """The share of the window under a cosine; 1 is a Hann window."""
    shown_hz: Window = (15.0, 35.0)
    """The band that is drawn. It widens to hold every flicker."""
    neighbours: int = Field(4, ge=1, le=100)
    """Bins on either side that are the noise in the signal-to-noise ratio."""


class TimeCourseSettings(Settings):
    """Equations 5-12. Times count from the cue."""

    window_s: Window = (-1.0, 3.0)
    """What is shown, and must have been recorded."""
    fwhm_s: float = Field(0.5, ge=0.02, le=5)
    """Width of the Gaussian low-pass, in time."""
    baseline_s: Window = (-0.5, -0.25)
    """Each curve's mean here is subtracted."""
    fit_s: Window = (-0.5, 2.5)
    """Equation 12 is fitted here, clear of the filter's view of the flicker's end."""
    slope_search_s: Window = (0.0, 1.5)
    """Where the steepest slope is looked for."""
    slope_width_s: float = Field(0.301, ge=0.003)
    """The stretch that each regression line spans."""


class SymbolStreamSettings(Settings):
    """The central symbols, and the potential evoked by the cue among them."""

    hz: float = Field(5.0, gt=0)
    """Their rate."""
    neighbours: int = Field(3, ge=1, le=100)
    """Bins on either side that are the noise in their signal-to-noise ratio."""
    late_s: Window = (1.0, 2.5)
    """Their coherence here is tested against the baseline."""
    erp_low_pass_hz: float = Field(15.0, ge=1)
    """The cue's potential is filtered below this."""
    erp_baseline_s: Window = (-1.0, 0.0)
    """Its baseline."""
    erp_negative_s: Window = (0.15, 0.45)
    """Where its negative peak is looked for."""
    erp_positive_s: Window = (0.35, 0.8)
    """Where its positive peak is looked for."""


class ResponseScoringSettings(Settings):
    """Equation 1, and d′."""

    targets_s: Window = (1.0, 3.0)
    """Targets in this stretch after the cue give the response times."""
    longest_s: float = Field(0.64, ge=0.1, le=10)
    """The histogram's end."""
    bins: int = Field(32, ge=5, le=1000)
    """Its bins."""
    hit_sigmas: float = Field(3.0, gt=0)
    """A press within this many σ of the mean response time is a hit."""
    step_hz: float = Field(7.0, gt=0)
    """Colour steps a second."""


class TaggingSettings(AnalysisSettings):
    """The analysis of `tagging`."""

    preprocessing: Preprocessing = Preprocessing(
        reference="earlobes", high_pass_hz=0, low_pass_hz=0, peak_to_peak_uv=0
    )
    subsets: int = Field(50, ge=1, le=10_000)
    """Coherence is the mean over this many draws of equally many trials from each condition."""
    min_per_condition: int = Field(3, ge=2)
    """A flicker with fewer trials, attended or ignored, is left out."""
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
        course, stream = self.course, self.stream
        windows = {
            "spectrum.window_s": self.spectrum.window_s,
            "course.baseline_s": course.baseline_s,
            "course.fit_s": course.fit_s,
            "course.slope_search_s": course.slope_search_s,
            "stream.late_s": stream.late_s,
            "stream.erp_baseline_s": stream.erp_baseline_s,
            "stream.erp_negative_s": stream.erp_negative_s,
            "stream.erp_positive_s": stream.erp_positive_s,
        }
        first, last = course.window_s
        if outside := [name for name, (a, b) in windows.items() if a < first or b > last]:
            raise ValueError(f"{' and '.join(outside)} must lie within course.window_s")
        return self


_Table = TypeVar("_Table", bound=Settings)


def _ending_by(end_s: float, table: _Table, **changes: object) -> _Table:
    """The table with each window cut to end by `end_s`, and with these other changes."""
    windows = {name: one for name, one in table if name.endswith("_s") and type(one) is tuple}
    cut = {
        name: (a, b) if b <= end_s else (min(a, end_s / 3), end_s)
        for name, (a, b) in windows.items()
    }
    return table.updated({**cut, **changes}, "the session's protocol")
