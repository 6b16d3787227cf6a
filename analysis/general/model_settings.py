"""The settings of temporal generalisation and of the encoding model."""

from typing import Self

from pydantic import Field, model_validator

from sidelong.analysis.pipeline.setting_types import Channels, Names, Window
from sidelong.session.config.settings import Settings

FLICKER, FLICKER_PHASE, VOLTAGE = OTHER_SIGNALS = ("flicker", "flicker_phase", "voltage")
"""The signals that are not a band's power."""


class ModelSettings(Settings):
    """What the steps `generalisation` and `encoding` read, and how they model it."""

    signals: Names = ()
    """What is modelled, each by itself: `flicker` (the power at each tag), `flicker_phase` (its
    Fourier coefficient), `voltage`, or the name of one of `bands_hz`. If empty, the signals are
    those that suit the design."""
    bands_hz: dict[str, Window] = Field({"theta": (4, 7), "alpha": (8, 12), "beta": (15, 25)})
    """The bands that `signals` may name, each with its lowest and highest frequency."""
    electrodes: Channels = ()
    """The channels that are read. Empty takes the parietal and occipital ones, or else all."""
    flicker_harmonics: int = Field(2, ge=1, le=8)
    """How many multiples of each tag's frequency are read, counting the frequency itself."""
    band_window_s: float = Field(0.4, ge=0.05)
    """The length of the Hann window in which a band's power is measured. It is lengthened to two
    time steps, and shortened to half a trial."""
    flicker_window_s: float = Field(0.8, ge=0.05)
    """The same for the response at a tag. Tags less than 2 / length Hz apart leak into each other.
    """
    most_times: int = Field(32, ge=8, le=400)
    """The most time points in a trial. They are 25 ms apart, or 50, 100, 200 ms and so on."""
    ridge_penalty: float = Field(1.0, gt=0)
    """The ridge regressions' penalty for each of their standardised inputs."""
    basis_channels: int | None = Field(None, ge=2, le=36)
    """The number of the encoding model's channels. By default it is 8, or fewer if the feature
    has fewer values or there are few electrodes."""
    basis_power: float | None = Field(None, gt=0, le=100)
    """The exponent of each channel's half cosine. By default it is one less than their number."""
    encoding_window_s: Window = (0.0, 10.0)
    """The times that the encoding model's measures cover, from the cue or else the onset."""

    @model_validator(mode="after")
    def _known_signals(self) -> Self:
        known = [*OTHER_SIGNALS, *self.bands_hz]
        if len(set(known)) < len(known) or any(low <= 0 for low, _ in self.bands_hz.values()):
            raise ValueError(
                f"a band must lie above 0 Hz, and not be called {', '.join(known[:3])}"
            )
        if unknown := [name for name in self.signals if name not in known]:
            raise ValueError(f"'{unknown[0]}' is not a signal. Choose from {', '.join(known)}")
        return self
