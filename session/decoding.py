"""The `[decoder]` table of a protocol."""

from typing import Literal

from pydantic import Field

from sidelong.session.settings import Settings


class DecoderSettings(Settings):
    """The live decoder."""

    name: Literal["posterior", "paper"] = "posterior"
    """`posterior` is Sidelong's own; `paper` is the paper's method, made causal."""
    stale_s: float = Field(0.25, gt=0)
    """With no EEG for this long, the decoder says so in place of an estimate."""
