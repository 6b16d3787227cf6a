"""The settings that every protocol has. A task adds its own `[design]` table."""

from typing import Literal

from pydantic import Field

from sidelong.session.decoding import DecoderSettings
from sidelong.session.settings import Settings


class ProtocolSettings(Settings):
    """What is shown and asked."""

    version: Literal[1] = 1
    """The format of this file."""
    task: str
    """The task that this protocol runs."""
    seed: int | None = Field(None, ge=0)
    """Fixes the order of trials. Without it one is drawn, and stored with the session."""
    blocks: int = Field(1, ge=0)
    """Blocks of the main phase."""
    record_eeg: bool = True
    """False for sessions without EEG, such as practice."""
    decoder: DecoderSettings = DecoderSettings()
