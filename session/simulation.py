"""The `[simulation]` table of a rig."""

from pydantic import Field

from sidelong.session.settings import Settings


class SimulationSettings(Settings):
    """The simulated participant, amplifier and faults."""

    seed: int = Field(1, ge=0)
    """Each seed is another person."""
    null: bool = False
    """Removes every effect of attention."""
    sampling_hz: float = Field(1000.0, gt=0)
    """The amplifier's nominal rate."""
