"""The settings of `tagging`. Defaults are those of Kashiwase et al. (2012)."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings

Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(gt=0, le=600)]


class TaggingDesign(Settings):
    """Two flickering ring gratings, and a stream of symbols whose arrow says which to watch."""

    trials_per_block: int = Field(100, ge=1, le=10_000)
    """A multiple of 20 balances side, frequency and pre-cue period within each block."""
    frequencies_hz: tuple[Positive, Positive] = (21.0, 28.0)
    """The two flickers. Each is on the left in half of the trials."""
    separation_hz: float = Field(2.0, gt=0)
    """Closer frequencies are refused. At 2 Hz, the paper's filter lets 3% of one into the other."""
    depth: float = Field(1.0, gt=0, le=1)
    """Depth of the luminance modulation: 1 goes down to black."""
    luminance_cd_m2: float = Field(143.0, gt=0)
    """The rings at their brightest, or the display's white if that is dimmer."""
    diameter_deg: float = Field(5.2, gt=0)
    """Of each grating."""
    cycles_per_deg: float = Field(1.25, gt=0)
    """Light rings a degree. With the diameter, this sets how many there are."""
    eccentricity_deg: float = Field(5.5, gt=0)
    """From the centre of the screen to the centre of each grating."""
    pretrial_s: float = Field(0.5, ge=0, le=600)
    """The steady picture before the flicker."""
    precue_s: tuple[Seconds, ...] = Field((1.2, 1.4, 1.6, 1.8, 2.0), min_length=1)
    """The periods of flicker before the cue."""
    postcue_s: Seconds = 3.0
    """Flicker from the cue's onset."""
    late_press_s: float = Field(0.6, ge=0)
    """A blank after the flicker, in which a press for the last target still counts."""
    symbol_hz: float = Field(5.0, gt=0)
    """Symbols a second in the central stream. The cue lasts one symbol."""
    symbol_deg: float = Field(0.6, gt=0)
    """Length of a symbol's horizontal and vertical lines; the oblique ones are 0.71 of it."""
    symbol_line_deg: float = Field(0.06, gt=0)
    """Thickness of those lines."""
    symbol_cd_m2: float = Field(0.5, gt=0)
    """Luminance of the blue symbols. The paper's suits a CRT in a dark room."""
    step_hz: float = Field(7.0, gt=0)
    """How often another ring turns yellow."""
    targets_per_trial: float = Field(4.2, ge=0)
    """Mean number of times that a grating's outermost ring turns yellow, from the cue on."""
    target_gap_steps: int = Field(3, ge=2)
    """Targets begin at least this many steps apart: 3 are 429 ms."""
    detect_key: str = "up"
    """Pressed for each target."""
    cue_keys: tuple[str, str, str] = ("left", "right", "down")
    """Report that the arrow pointed left, pointed right, or was not seen."""

    @property
    def bands(self) -> int:
        """Bands of a quarter cycle from the centre out: the central disc is one, a ring two."""
        return round(2 * self.diameter_deg * self.cycles_per_deg)

    @property
    def rings(self) -> int:
        """Light rings, counting a light disc at the centre as one."""
        return (self.bands + 3) // 4

    @property
    def postcue_steps(self) -> int:
        """Colour steps from the cue on."""
        return max(1, round(self.postcue_s * self.step_hz))

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.rings < 3:
            raise ValueError(
                f"a grating of {self.diameter_deg:g}° at {self.cycles_per_deg:g} cycles/° has "
                f"{self.rings} light rings, and the colour steps need 3. Raise diameter_deg or "
                "cycles_per_deg until their product is 4.5"
            )
        most = self.postcue_steps / self.target_gap_steps
        if self.targets_per_trial > most:
            raise ValueError(
                f"{self.targets_per_trial:g} targets, {self.target_gap_steps} steps apart, do not "
                f"fit into {self.postcue_steps} steps. Lower targets_per_trial to {most:.3g}"
            )
        return self


class TaggingProtocol(ProtocolSettings):
    """Kashiwase et al. (2012): the time course of a cued shift, from two frequency tags."""

    task: str = "tagging"
    """The task that this protocol runs."""
    blocks: int = Field(4, ge=0, le=1000)
    """Blocks of the main phase."""
    design: TaggingDesign = TaggingDesign()
