"""Fetching the tracker's files of a session that has no trial left."""

from pathlib import Path

from sidelong.experiment.setup import restore
from sidelong.hardware.display.clock import WallClock
from sidelong.hardware.rig import fetch_tracker_files
from sidelong.realtime.journal import log
from sidelong.session.errors import DeviceError
from sidelong.session.storage.folder import LOG_FILE, SessionInfo, sole_writer
from sidelong.session.storage.tracker_files import files_on_host


def fetch_missing(info: SessionInfo, folder: Path) -> str:
    """Fetch what is still on the EyeLink Host, log the result, and return it in words."""
    with sole_writer(folder):
        names = files_on_host(folder)
        try:
            fetch_tracker_files(restore(info)[1], WallClock(), folder)
        except DeviceError as error:
            log(folder / LOG_FILE, str(error))
            raise
        news = f"Fetched {', '.join(names)} from the EyeLink Host."
        log(folder / LOG_FILE, news)
    return news
