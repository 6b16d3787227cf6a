"""EDF and BDF files written byte by byte, so that a test can give them any recorder's habits."""

import numpy as np


def signal(label, stored, unit="uV", physical=None, digital=(-32768, 32767), filters=""):
    """By default, the physical values are the stored ones."""
    ranges = (*(physical or digital), *digital)
    return {"fields": (label, "", unit, *ranges, filters), "stored": np.asarray(stored, "<i4")}


def status(values):
    """BioSemi's trigger channel."""
    return signal("Status", values, "Boolean", digital=(-8388608, 8388607))


def annotations(texts, wide=False):
    """An annotation signal with a text for each record. `|` stands for the byte 20, `~` for 21."""
    texts = [text if isinstance(text, bytes) else text.encode() for text in texts]
    size = 6 * (max(map(len, texts)) // 6 + 1)
    data = b"".join(text.ljust(size, b"\x00") for text in texts)
    label = "BDF Annotations" if wide else "EDF Annotations"
    return signal(label, [], "") | {"bytes": data.replace(b"|", b"\x14").replace(b"~", b"\x15")}


def write(path, signals, records, record_s=1, kind="", padding=b" ", wide=None, **claims):
    """`claims` are what the header says, if not the truth: `n_records` and `header_bytes`."""

    def field(width, value):
        return (value if isinstance(value, bytes) else str(value).encode()).ljust(width, padding)

    wide = path.suffix == ".bdf" if wide is None else wide
    width = 3 if wide else 2
    data = [
        np.frombuffer(one["bytes"], "u1").reshape(records, -1)
        if "bytes" in one
        else one["stored"].view("u1").reshape(-1, 4)[:, :width].reshape(records, -1)
        for one in signals
    ]
    header = (b"\xffBIOSEMI" if wide else b"0       ") + field(160, "") + b"02.03.2110.20.30"
    header += field(8, claims.get("header_bytes", 256 * (len(signals) + 1))) + field(44, kind)
    header += field(8, claims.get("n_records", records)) + field(8, record_s)
    header += field(4, len(signals))
    for index, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80)):
        header += b"".join(field(size, one["fields"][index]) for one in signals)
    header += b"".join(field(8, one.shape[1] // width) for one in data)
    path.write_bytes(header + field(32, "") * len(signals) + np.hstack(data).tobytes())
    return path
