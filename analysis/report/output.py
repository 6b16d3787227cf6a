"""The output folder: the report, the measures, figures, arrays and the settings used."""

import io
import json
import re
import traceback
import warnings
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib as mpl
import numpy as np
import tomlkit
from matplotlib.figure import Figure

from sidelong.analysis.pipeline.cache import write_arrays
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.run import Analysis
from sidelong.analysis.pipeline.worker import unexpected
from sidelong.analysis.report import style
from sidelong.analysis.report.page import render_page
from sidelong.analysis.report.section import Paragraph, ReportFigure
from sidelong.session.errors import InputError, SidelongError
from sidelong.session.tables.table import write_table

FORMAT_VERSION = 1
MANIFEST, REPORT, CACHE = "analysis.json", "report.html", "cache"
_ASIDE = ".writing-"


def check_output(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier analysis, finished or interrupted."""
    if not folder.exists() or _earlier_files(folder):
        return
    ours = {folder / CACHE, *folder.glob(f"{_ASIDE}*")}
    if not folder.is_dir() or set(folder.iterdir()) - ours:
        raise InputError(
            f"{folder} already exists and is no earlier analysis, and nothing else is overwritten. "
            "Choose a new folder."
        )


def write_analysis(analysis: Analysis, folder: Path) -> Path:
    """Write everything aside, then move it in and remove what an earlier analysis left over."""
    check_output(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=_ASIDE) as name:
            aside = Path(name)
            _write_files(analysis, aside)
            files = sorted(p.relative_to(aside).as_posix() for p in aside.rglob("*") if p.is_file())
            for stale in _earlier_files(folder) - set(files):
                (folder / stale).unlink(missing_ok=True)
            (folder / MANIFEST).write_text(_manifest(analysis, files), encoding="utf-8")
            for file in files:
                (folder / file).parent.mkdir(exist_ok=True)
                (aside / file).replace(folder / file)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename2 or error.filename or folder}: {error.strerror}. "
            "Close it if it is open, or choose another folder."
        ) from None
    return folder / REPORT


def _write_files(analysis: Analysis, folder: Path) -> None:
    for name in ("figures", "arrays", "tables"):
        (folder / name).mkdir()
    write_table(folder / "measures.tsv", analysis.measures)
    settings = tomlkit.dumps(analysis.settings.model_dump(mode="json", exclude_none=True))
    (folder / "settings.toml").write_text(settings, encoding="utf-8")
    version = np.array(FORMAT_VERSION)
    for name, stem in _file_stems(analysis.participants).items():
        results = {step: all_[name] for step, all_ in analysis.results.items() if name in all_}
        write_arrays(folder / "arrays" / f"{stem}.npz", results, format_version=version)
    group = {name: StepResult(section.arrays) for name, section in analysis.sections.items()}
    write_arrays(folder / "arrays" / "group.npz", group, format_version=version)
    images: dict[ReportFigure, str] = {}
    for section in analysis.sections.values():
        for name, table in section.tables.items():
            write_table(folder / "tables" / f"{_safe(name)}.tsv", table)
        for index, block in enumerate(section.blocks):
            if not isinstance(block, ReportFigure):
                continue
            try:
                images[block] = svg(block, _label(analysis))
            except SidelongError as reason:
                section.blocks[index] = Paragraph(str(reason), caution=True)
            except Exception as error:  # the numbers are still worth having
                section.blocks[index] = Paragraph(unexpected(error), caution=True)
                warnings.warn(traceback.format_exc(), RuntimeWarning, stacklevel=2)
            else:
                stem = _safe(f"{section.name}-{block.name}")
                (folder / "figures" / f"{stem}.svg").write_text(images[block], encoding="utf-8")
    (folder / REPORT).write_text(render_page(analysis, images, settings), encoding="utf-8")


def _label(analysis: Analysis) -> str:
    return "Simulated data" if any(i.simulated for i in analysis.roster.infos.values()) else ""


def svg(plot: ReportFigure, label: str) -> str:
    """Draw a figure. The label goes inside it, because figures travel without their report."""
    with mpl.rc_context(style.RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # names in any script
        figure = Figure(figsize=plot.size_in)
        plot.draw(figure)
        if label:
            figure.text(0.998, 0.0, label, ha="right", va="top", size=7, color=style.GREY)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return text.getvalue()


def _safe(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name)[:80]


def _file_stems(participants: list[str]) -> dict[str, str]:
    """File names that stay in the folder, and differ even where letter case does not count."""
    stems: dict[str, str] = {}
    for name in participants:
        stem = f"participant-{_safe(name)}"
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems


def _earlier_files(folder: Path) -> set[str]:
    """The figures, arrays and tables that an earlier analysis wrote here. It always writes some."""
    try:
        files = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"]
        ours = re.compile(r"(figures|arrays|tables)/[\w-]+\.(svg|npz|tsv)")
        return set(filter(ours.fullmatch, files))
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _manifest(analysis: Analysis, files: list[str]) -> str:
    manifest = {
        "format_version": FORMAT_VERSION,
        "sidelong": metadata.version("sidelong"),
        "task": analysis.roster.task,
        "simulated": bool(_label(analysis)),
        "sessions": {
            name: list(map(str, folders)) for name, folders in analysis.roster.participants.items()
        },
        "left_out": analysis.unreadable,
        "files": files,
    }
    return json.dumps(manifest, indent=2) + "\n"
