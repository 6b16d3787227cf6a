"""What a channel's unit says, however it is spelled."""

import re
import unicodedata

_PREFIXES = {
    "": 6,
    **dict.fromkeys(("m", "milli", "mili"), 3),
    **dict.fromkeys(("u", "μ", "mu", "mc", "micro", "mikro"), 0),
    **dict.fromkeys(("n", "nano"), -3),
    **dict.fromkeys(("p", "pico"), -6),
}
"""Each prefix's power of ten, counted from the microvolt."""
_VOLTAGE = re.compile(
    r"(?P<number>\d*\.?\d+(?:e[+-]?\d+)?)??[*x·\xd7]?(?:(?:10\^|10\*\*|10(?=-)|e)(?P<power>[+-]?\d+))?"
    r"[*x·\xd7]?(?P<prefix>[a-zμ]*?)[-_.]?v(?:olts?)?\.?"
)
_GARBLED_MICRO = re.compile(
    r"^([\d.]*) ?(?:[^\x00-\x7f⁻\u2212·\xd7\xa0]+|\?+|&micro;|&mu;|&#\w+;|\\mu) ?(?=[Vv])"
)
"""No other prefix lies outside ASCII, so this is a µ that was read in the wrong encoding."""
_POWER = re.compile(r"(0|-[369])(?:\.0|\(fiff_unitm_\w+\))?")
"""mne-lsl states the power of ten alone."""
_NOT_STATED = re.compile(r"[-?_.]*|n/?a|nan|none|null|unknown|unspecified|undefined")
_OTHER_QUANTITY = re.compile(
    r"%.*|percent(age)?|bpm|beats.*|hz|hertz|[mμun]?s|(milli|micro|nano)?(sec(ond)?s?|siemens|mho)"
    r"|[μu]mho|min|m?g|m/s.*|[cm]?m|(milli|centi)?met(er|re)s?|px|pixels?|[°º].*|deg.*|rad.*|dps"
    r"|c|celsius|k|kelvin|[km]?(ohms?|ω)|mmhg|cmh2o|[hk]?pa|m?bar|m?l(/.*)?|[fpnμum]?t(/c?m)?"
    r"|(micro)?tesla|gauss|n|newtons?|lux|db|aru|bool(ean)?|[μum]?v(\^?2|/).*"
)


def microvolts_per(unit: str) -> float | None:
    """Return the µV in one `unit`, or None if it is not stated or is no known voltage.

    Capitals are ignored, so `MV` is a millivolt.
    """
    text = _plain(unit)
    if power := _POWER.fullmatch(text):
        return 10.0 ** (int(power[1]) + 6)
    found = _VOLTAGE.fullmatch(text)
    if found is None or found["prefix"] not in _PREFIXES:
        return None
    exponent = _PREFIXES[found["prefix"]] + int((found["power"] or "0")[:4])
    factor = float(found["number"] or 1) * float(f"1e{exponent}")
    return factor if 1e-12 <= factor <= 1e12 else None


def is_stated(unit: str) -> bool:
    """Return False for an empty unit, and for `n/a` and the like."""
    return not _NOT_STATED.fullmatch(_plain(unit))


def is_no_voltage(unit: str) -> bool:
    """Return whether a unit is stated and is no known voltage."""
    return is_stated(unit) and microvolts_per(unit) is None


def is_other_quantity(unit: str) -> bool:
    """Return whether the unit cannot be one of EEG, as % or seconds. `counts` and `a.u.` can."""
    return bool(_OTHER_QUANTITY.fullmatch(_plain(unit)))


def _plain(unit: str) -> str:
    """Return the unit in lower case, without spaces and brackets, and with `u` for a garbled µ."""
    text = re.sub(r"^[\[({<](.*)[\])}>]$", r"\1", unit[:64].strip("\x00 \t\r\n\"'"))
    text = _GARBLED_MICRO.sub(r"\1u", text.strip().replace(",", "."))
    return "".join(unicodedata.normalize("NFKC", text).casefold().split()).replace("\u2212", "-")
