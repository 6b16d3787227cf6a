"""How a design's stimulus looks. Only what draws it reads this; the decoder does not."""

from pydantic import Field

from sidelong.session.settings import Settings


class Look(Settings):
    """The appearance of a stimulus."""

    size_deg: float = Field(4.0, gt=0)
    """Its diameter, or its longer side."""
