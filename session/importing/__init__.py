"""Making a session of a recording from elsewhere."""

from sidelong.session.importing.importer import import_recording
from sidelong.session.importing.settings import ImportSettings

__all__ = ["ImportSettings", "import_recording"]
