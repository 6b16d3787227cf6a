"""The types of analysis settings that hold names, channels or a window of time."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from sidelong.session.storage.channels import standard_label


def _names(value: Any) -> Any:
    """Let `--set` give a list as `a,b`, and numbers where names are meant."""
    items = str(value).split(",") if isinstance(value, str | int) else value
    if not isinstance(items, list | tuple):
        return value
    return tuple(filter(None, (str(item).strip() for item in items)))


def _standard(labels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(standard_label, labels)))


def _rising(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] >= window[1]:
        raise ValueError("the first number must be smaller than the second")
    return window


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Channels = Annotated[Names, AfterValidator(_standard)]
Window = Annotated[tuple[float, float], AfterValidator(_rising)]
