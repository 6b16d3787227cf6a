"""The settings of `tagging`. Defaults are those of Kashiwase et al. (2012)."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sidelong.session.behaviour import STREAM_RESPONSE_S
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings

Positive = Annotated[float, Field(gt=0)]
Delay = Annotated[float, Field(ge=0, le=600)]
Seconds = Annotated[float, Field(gt=0, le=600)]


class TaggingDesign(Settings):
    """Two flickering ring gratings, and a stream of symbols whose arrow says which to watch."""

    trials_per_block: int = Field(100, ge=1, le=10_000)
    """The number of trials in a block. A multiple of 20 balances side, frequency and pre-cue period
    within each block."""
    frequencies_hz: tuple[Positive, Positive] = (21.0, 28.0)
    """The two flicker frequencies, in Hz. Each is on the left in half of the trials."""
    separation_hz: float = Field(2.0, gt=0)
    """Frequencies that are closer than this, in Hz, are refused. At 2 Hz, the paper's filter lets
    3% of one into the other."""
    depth: float = Field(1.0, gt=0, le=1)
    """The depth of the luminance modulation. With 1 the flicker goes down to black."""
    luminance_cd_m2: float = Field(143.0, gt=0)
    """The peak luminance of the rings, in cd/m². If the display's white is dimmer, that is used."""
    diameter_deg: float = Field(5.2, gt=0)
    """The diameter of each grating, in degrees."""
    cycles_per_deg: float = Field(1.25, gt=0)
    """The number of light rings in a degree. With the diameter, it sets how many rings a grating
    has."""
    eccentricity_deg: float = Field(5.5, gt=0)
    """The distance from the centre of the screen to the centre of each grating, in degrees."""
    pretrial_s: float = Field(0.5, ge=0, le=600)
    """How many seconds the gratings are steady before they flicker."""
    precue_s: tuple[Seconds, ...] = Field((1.2, 1.4, 1.6, 1.8, 2.0), min_length=1)
    """The possible lengths of the flicker before the cue, in seconds."""
    postcue_s: Seconds = 3.0
    """How many seconds the flicker goes on from the cue's onset."""
    late_press_s: float = Field(0.6, ge=0)
    """For how many seconds after the flicker a press for the last target still counts."""
    symbol_hz: float = Field(5.0, gt=0)
    """How many symbols a second the central stream shows. The cue is one of these symbols."""
    symbol_deg: float = Field(0.6, gt=0)
    """The length of a symbol's horizontal and vertical lines, in degrees. The oblique ones are 0.71
    times as long."""
    symbol_line_deg: float = Field(0.06, gt=0)
    """The thickness of a symbol's lines, in degrees."""
    symbol_cd_m2: float = Field(0.5, gt=0)
    """The luminance of the blue symbols, in cd/m². The paper's value suits a CRT in a dark room."""
    step_hz: float = Field(7.0, gt=0)
    """How many times a second another ring of each grating turns yellow. Each change is a colour
    step."""
    targets_per_trial: float = Field(4.2, ge=0)
    """The mean number of times that a grating's outermost ring turns yellow, from the cue on."""
    target_gap_steps: int = Field(3, ge=2)
    """The least number of colour steps from one target to the next. At 7 Hz, 3 steps are 429 ms."""
    detect_key: str = "up"
    """The key to press when the outermost ring on the cued side turns yellow."""
    response_s: tuple[Delay, Delay] = STREAM_RESPONSE_S
    """The earliest and the latest press that counts as a hit in feedback and `info`, in seconds
    after a target. It is the paper's window; the paper's analysis fits its own to the data."""
    cue_keys: tuple[str, str, str] = ("left", "right", "down")
    """The keys for reporting that the arrow pointed left, pointed right, or was not seen."""

    @property
    def bands(self) -> int:
        """The number of quarter-cycle bands from the centre out. A whole ring takes two."""
        return round(2 * self.diameter_deg * self.cycles_per_deg)

    @property
    def rings(self) -> int:
        """The number of light rings. A light disc at the centre counts as one."""
        return (self.bands + 3) // 4

    @property
    def postcue_steps(self) -> int:
        """The number of colour steps from the cue on."""
        return max(1, round(self.postcue_s * self.step_hz))

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.rings < 3:
            raise ValueError(
                f"a grating of {self.diameter_deg:g}° at {self.cycles_per_deg:g} cycles/° has "
                f"{self.rings} light rings, and the colour steps need 3. Raise diameter_deg or "
                "cycles_per_deg until their product is 4.5"
            )
        if self.response_s[0] > self.response_s[1]:
            raise ValueError("response_s must have the smaller number first")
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
    """The number of blocks in the main phase."""
    design: TaggingDesign = TaggingDesign()
