"""Colours and fonts. The hues are Okabe and Ito's, and colour never carries a meaning alone."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QFont, QFontDatabase, QPalette
from PyQt6.QtWidgets import QApplication, QLabel, QPushButton

from sidelong.session.design import NONE

BACKGROUND, PANEL, RAISED, LINE = "#0a0e19", "#111728", "#1b2339", "#2a3450"
TEXT, MUTED, FAINT = "#eef2fa", "#9aa6c0", "#7683a0"
BLUE, ORANGE = "#56b4e9", "#f0a620"
ACCENT = "#c9b8ff"
HUES = (BLUE, ORANGE, "#2fbf94", "#e08fbf", "#f0e442", ACCENT)
CALM, WARNING, ALARM = "#2fbf94", "#f0e442", "#d1400a"
TUNING_COLOURS = (PANEL, "#2b2560", "#5a45b0", "#9a82ec", "#d8caff", "#ffffff")
"""The colour scale of the tuning function. Its lightness rises steadily."""

_STYLE = f"""
QWidget {{ color: {TEXT}; font-size: 13px; }}
#window {{ background: {BACKGROUND}; }}
#card {{ background: {PANEL}; border-radius: 8px; }}
#title {{ font-size: 20px; font-weight: bold; }}
#heading {{ font-weight: bold; }}
#figure {{ font-size: 24px; font-weight: bold; }}
#muted {{ color: {MUTED}; font-size: 12px; }}
#pill {{ color: {WARNING}; border: 1px solid {WARNING}; border-radius: 10px; padding: 2px 10px;
    font-size: 11px; font-weight: bold; }}
QPushButton {{ background: {RAISED}; border: 1px solid {LINE}; border-radius: 6px;
    padding: 6px 14px; }}
QPushButton:hover {{ border-color: {MUTED}; }}
QPushButton:disabled {{ color: {FAINT}; background: {PANEL}; }}
QPushButton#danger:enabled {{ background: {ALARM}; border-color: {ALARM}; font-weight: bold; }}
QPushButton#primary:enabled {{ background: {ACCENT}; border-color: {ACCENT}; color: {BACKGROUND};
    font-weight: bold; }}
QPushButton:focus {{ border-color: {TEXT}; outline: none; }}
QPushButton#primary:focus {{ background: {TEXT}; }}
QLineEdit, QPlainTextEdit#field {{ background: {BACKGROUND}; border: 1px solid {LINE};
    border-radius: 6px; padding: 5px 8px; placeholder-text-color: {FAINT}; }}
QPlainTextEdit#field {{ color: {TEXT}; font-size: 13px; }}
QLineEdit:focus, QPlainTextEdit#field:focus {{ border-color: {ACCENT}; }}
QLineEdit:disabled, QCheckBox:disabled, QRadioButton:disabled {{ color: {FAINT}; }}
QCheckBox::indicator, QRadioButton::indicator {{ width: 14px; height: 14px; border-radius: 3px;
    background: {BACKGROUND}; border: 1px solid {FAINT}; }}
QRadioButton::indicator {{ border-radius: 8px; }}
QCheckBox::indicator:checked, QRadioButton::indicator:checked {{ width: 10px; height: 10px;
    background: {ACCENT}; border: 3px solid {TUNING_COLOURS[2]}; }}
QTreeView {{ background: {PANEL}; border: 1px solid {PANEL}; border-radius: 6px; outline: none; }}
QTreeView:focus {{ border-color: {FAINT}; }}
QTreeView::item {{ padding: 6px 4px; }}
QTreeView::item:selected {{ background: {LINE}; color: {TEXT}; }}
QTabWidget::pane {{ border: none; }}
QTabBar {{ outline: none; }}
QTabBar::tab {{ color: {MUTED}; font-weight: bold; padding: 4px 2px; margin-right: 16px;
    border-bottom: 2px solid {PANEL}; }}
QTabBar::tab:selected {{ color: {TEXT}; border-color: {ACCENT}; }}
QTabBar::tab:focus {{ border-color: {TEXT}; }}
QComboBox QAbstractItemView {{ background: {RAISED}; border: 1px solid {FAINT};
    selection-background-color: {TUNING_COLOURS[2]}; }}
QMenu {{ background: {RAISED}; border: 1px solid {LINE}; padding: 4px; }}
QMenu::item {{ padding: 6px 16px; }}
QMenu::item:selected {{ background: {LINE}; }}
QScrollArea, #scrolled {{ background: transparent; border: none; }}
QPlainTextEdit {{ background: {PANEL}; border: none; color: {MUTED}; font-size: 12px; }}
QProgressBar {{ background: {RAISED}; border: none; border-radius: 2px; }}
QProgressBar::chunk {{ background: {ACCENT}; border-radius: 2px; }}
QToolTip {{ background: {RAISED}; border: 1px solid {LINE}; padding: 4px; }}
QScrollBar:vertical {{ background: {PANEL}; width: 8px; }}
QScrollBar::handle:vertical {{ background: {LINE}; border-radius: 4px; min-height: 20px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
"""


def apply(application: QApplication) -> None:
    """Set a style that looks the same on every system, in PsychoPy's Noto Sans if it is there."""
    application.setStyle("Fusion")
    if (psychopy := find_spec("psychopy")) and psychopy.origin:
        for path in Path(psychopy.origin).parent.glob("assets/fonts/NotoSans-*.ttf"):
            QFontDatabase.addApplicationFont(str(path))
    font = QFont("Noto Sans") if "Noto Sans" in QFontDatabase.families() else application.font()
    font.setPixelSize(11)  # the plots' size; the style sheet gives the widgets theirs
    application.setFont(font)
    application.setPalette(_palette())
    application.setStyleSheet(_STYLE)


def _palette() -> QPalette:
    """Return the colours of what the style sheet leaves to Qt, such as menus and file dialogs."""
    palette, role = QPalette(QColor(RAISED), QColor(PANEL)), QPalette.ColorRole
    for part, colour in (
        (role.Base, BACKGROUND),
        (role.AlternateBase, PANEL),
        (role.ToolTipBase, RAISED),
        (role.ToolTipText, TEXT),
        (role.Highlight, TUNING_COLOURS[2]),
        (role.HighlightedText, TEXT),
    ):
        palette.setColor(part, QColor(colour))
    return palette


def colours(names: Sequence[str]) -> dict[str, str]:
    """Give each stimulus its own hue, or all the same one if there are too many. `none` is grey."""
    hues = HUES if len(names) <= len(HUES) else (ACCENT,) * len(names)
    return {**dict(zip(names, hues, strict=False)), NONE: MUTED}


def tint(colour: str, opacity: float = 1.0) -> QColor:
    tinted = QColor(colour)
    tinted.setAlphaF(min(1.0, max(0.0, opacity)))
    return tinted


def label(style: str, text: str = "") -> QLabel:
    """Make a label that never reads its text as HTML."""
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setObjectName(style)
    return widget


def button(text: str, style: str = "") -> QPushButton:
    """Make a button for the mouse only: the participant's space bar must never press it."""
    widget = QPushButton(text)
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.setObjectName(style)
    return widget
