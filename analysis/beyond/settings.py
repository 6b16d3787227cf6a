"""The `[beyond]` table of the analysis settings."""

from typing import Self

from pydantic import Field, model_validator

from sidelong.session.settings import Settings

_LEAST_STABLE_S = 0.2


class BeyondSettings(Settings):
    """Single-trial decoding. The decoder's other settings are those of the session's protocol."""

    folds: int = Field(4, ge=2, le=100)
    """Blocks are dealt out to this many models, each of which is trained without its own."""
    decoder_channels: tuple[str, ...] = ()
    """The channels to decode. Empty takes those that the live decoder would."""
    switch_window_s: tuple[float, float] = (-0.8, 1.2)
    """The stretch around the cue from which a switch is timed."""
    switch_search_s: tuple[float, float] = (0.0, 0.8)
    """Where in it a switch may lie. Attention must be steady before and after."""
    switch_tolerance_ms: float = Field(50.0, gt=0)
    """Switch times are withheld if their root-mean-square error is expected to be larger."""

    @model_validator(mode="after")
    def _nested(self) -> Self:
        (start_s, stop_s), (first_s, last_s) = self.switch_window_s, self.switch_search_s
        if min(first_s - start_s, last_s - first_s, stop_s - last_s) < _LEAST_STABLE_S - 1e-9:
            raise ValueError(
                f"switch_search_s must last {_LEAST_STABLE_S:g} s or more, and leave as much of "
                "switch_window_s on each side"
            )
        if stop_s - start_s > 10:
            raise ValueError("switch_window_s may last 10 s at most")
        if 1000 * (last_s - first_s) < 8 * self.switch_tolerance_ms:
            raise ValueError(
                "switch_search_s must be at least eight times switch_tolerance_ms long, or "
                "guessing its middle would pass for timing a switch"
            )
        return self
