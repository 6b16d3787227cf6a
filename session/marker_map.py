"""The `[markers]` table of a design: how another program's markers describe its trials."""

from sidelong.session.settings import Settings


class MarkerMap(Settings):
    """For `listen`, and for `import` without a table. Patterns are regular expressions."""

    stream: str = ""
    """The name of the LSL stream that carries the markers."""
    start: str = ""
    """Found in a marker's text when the stimuli appear."""
    stop: str = ""
    """Found when they go. Without it, a trial lasts the design's `duration_s`."""
    target: str = ""
    """Its group is a stimulus's name. The marker may come before, in or after its trial."""
