"""The settings of the control for eye movements."""

from sidelong.session.config.settings import Settings


class EyeSettings(Settings):
    """The control for eye movements."""
