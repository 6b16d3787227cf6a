"""A study: a folder with its settings, protocols and rig, and a folder for each participant."""

from sidelong.session.study.folder import Person, SessionState, Study
from sidelong.session.study.records import Entries, PersonRecord
from sidelong.session.study.settings import STANDARD_FIELDS, StudyField, StudySettings

__all__ = [
    "STANDARD_FIELDS",
    "Entries",
    "Person",
    "PersonRecord",
    "SessionState",
    "Study",
    "StudyField",
    "StudySettings",
]
