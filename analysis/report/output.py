"""The output folder of an analysis, in which nothing but an earlier analysis is ever replaced."""

import io
import json
import re
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from sidelong.analysis.report import style
from sidelong.analysis.report.section import (
    DrawnFigure,
    Paragraph,
    ReportFigure,
    Section,
    fault_text,
)
from sidelong.session.errors import InputError, SidelongError
from sidelong.session.tables.table import write_table

FORMAT_VERSION = 1
MANIFEST, REPORT, CACHE = "analysis.json", "report.html", "cache"
_TEMPORARY = ".writing-"
_MARGIN_IN = 0.1
_AS_SVG = {"format": "svg", "metadata": {"Date": None}}
_AS_WEBP = {"format": "webp", "dpi": 120, "facecolor": "white"}


def check_output(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier analysis, finished or interrupted."""
    if not folder.exists() or _earlier_files(folder):
        return
    ours = {folder / CACHE, *folder.glob(f"{_TEMPORARY}*")}
    if not folder.is_dir() or set(folder.iterdir()) - ours:
        raise InputError(
            f"{folder} already exists and is not an earlier analysis, and nothing else is "
            "overwritten. Choose a new folder."
        )


def replace_output(
    folder: Path, write: Callable[[Path], None], about: Mapping[str, object]
) -> Path:
    """Put a new analysis in the folder, and return the path of its report.

    `write` fills a temporary folder, so that a failure leaves an earlier analysis whole. Its files
    are then moved in, and those left from the earlier one removed. `about` goes in the manifest.
    """
    check_output(folder)
    versions = {"format_version": FORMAT_VERSION, "sidelong": metadata.version("sidelong")}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=_TEMPORARY) as name:
            temporary = Path(name)
            for part in ("figures", "arrays", "tables"):
                (temporary / part).mkdir()
            write(temporary)
            written = (path for path in temporary.rglob("*") if path.is_file())
            files = sorted(path.relative_to(temporary).as_posix() for path in written)
            for stale in _earlier_files(folder) - set(files):
                (folder / stale).unlink(missing_ok=True)
            manifest = json.dumps({**versions, **about, "files": files}, indent=2) + "\n"
            (folder / MANIFEST).write_text(manifest, encoding="utf-8")
            for file in files:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                (temporary / file).replace(folder / file)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename2 or error.filename or folder}: {error.strerror}. "
            "Close it if it is open, or choose another folder."
        ) from None
    return folder / REPORT


def write_figures_and_tables(
    folder: Path, sections: Iterable[Section], label: str
) -> dict[ReportFigure, str]:
    """Write the sections' files, and return each figure's SVG. One that fails becomes a caution.

    The figures of a section's parts come after all the others, in the folder `figures/SECTION`.
    """
    images: dict[ReportFigure, str] = {}
    taken: list[str] = []
    queue = [(section, "figures") for section in sections]
    for section, place in queue:
        queue += [(part, f"figures/{_file_name(section.name)}") for part in section.parts]
        for name, table in section.tables.items():
            write_table(folder / "tables" / f"{_file_name(name)}.tsv", table)
        for index, block in enumerate(section.blocks):
            if not isinstance(block, ReportFigure):
                continue
            if isinstance(file := _drawn_or_why_not(block, label, _AS_SVG), Paragraph):
                section.blocks[index] = file
                continue
            stem = _file_name(f"{section.name.rpartition('/')[2]}-{block.name}")
            taken.append(_unused(f"{place}/{stem}", taken))
            (folder / place).mkdir(exist_ok=True)
            (folder / f"{taken[-1]}.svg").write_bytes(file)
            images[block] = file.decode()
    return images


def svg(plot: ReportFigure, label: str) -> str:
    """Draw a figure as SVG."""
    return _drawn(plot, label, _AS_SVG).decode()


def preview(plot: ReportFigure, label: str) -> DrawnFigure | Paragraph:
    """Draw a figure as a bitmap, at a quarter of the size of its SVG, or say why that failed."""
    file = _drawn_or_why_not(plot, label, _AS_WEBP)
    return file if isinstance(file, Paragraph) else DrawnFigure(plot.caption, plot.size_in, file)


def _drawn_or_why_not(plot: ReportFigure, label: str, kind: Mapping[str, Any]) -> bytes | Paragraph:
    try:
        return _drawn(plot, label, kind)
    except SidelongError as reason:
        return Paragraph(str(reason), caution=True)
    except Exception as error:  # the numbers are still worth having
        warnings.warn(traceback.format_exc(), RuntimeWarning, stacklevel=3)
        return Paragraph(fault_text(error), caution=True)


def _drawn(plot: ReportFigure, label: str, kind: Mapping[str, Any]) -> bytes:
    """A figure's file. The label goes inside it, since a figure may be copied elsewhere."""
    with mpl.rc_context(style.RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # names in any script
        figure = Figure(figsize=plot.size_in)
        plot.draw(figure)
        if label:
            figure.text(0.998, 0.0, label, ha="right", va="top", size=7, color=style.GREY)
        figure.savefig(file := io.BytesIO(), bbox_inches=_laid_out(figure), **kind)
    return file.getvalue()


def _laid_out(figure: Figure) -> Bbox:
    """Arrange a figure and return the box around it. `savefig` would draw it once more for this."""
    FigureCanvasAgg(figure)  # it keeps its renderer, so each text is measured only once
    plain = [axes for axes in figure.axes if axes.name == "rectilinear"]
    for axes in plain:
        axes.spines[:].set_in_layout(False)  # measuring one finds all of its ticks again
    _fix_labels(plain, lambda text: not text)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with mpl.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    box = figure.get_tightbbox().padded(_MARGIN_IN)
    _fix_labels(plain, bool)
    return box


def _fix_labels(all_axes: Iterable[Axes], wanted: Callable[[str], bool]) -> None:
    """Keep these axis labels where they are. To place one, Matplotlib measures all its ticks."""
    for axes in all_axes:
        for axis in (axes.xaxis, axes.yaxis):
            if wanted(axis.label.get_text()):
                to_axes = axis.label.get_transform() - axes.transAxes
                axis.set_label_coords(*to_axes.transform(axis.label.get_position()))


def _file_name(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name)[:80]


def _unused(stem: str, taken: Iterable[str]) -> str:
    """A name that differs from those taken, even where letter case does not count."""
    folded = set(map(str.casefold, taken))
    while stem.casefold() in folded:
        stem += "_"
    return stem


def file_stems(participants: list[str]) -> dict[str, str]:
    """A safe and distinct file name for each participant."""
    stems: dict[str, str] = {}
    for name in participants:
        stems[name] = _unused(f"participant-{_file_name(name)}", stems.values())
    return stems


def _earlier_files(folder: Path) -> set[str]:
    """The figures, arrays and tables that an earlier analysis wrote here; empty if none did."""
    try:
        files = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"]
        ours = re.compile(r"(figures|arrays|tables)(/[\w-]+){1,2}\.(svg|npz|tsv)")
        return set(filter(ours.fullmatch, files))
    except (OSError, ValueError, KeyError, TypeError):
        return set()
