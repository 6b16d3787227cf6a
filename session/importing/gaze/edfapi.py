"""A program that turns `gaze.edf` in the working folder into `gaze.npz`; see `eyelink.py`."""

import ctypes
import sys
from array import array

import numpy as np

_END, _MESSAGE, _INPUT, _BLOCK, _SAMPLE = 0, 24, 28, 30, 200
_REPAIR_TIMES = 2


def convert() -> None:
    """Save the file's arrays.

    A sample is its time in ms, the x, y and pupil of each eye, and which eyes were recorded (1 is
    left, 2 is right, 3 is both).
    """
    from eyelinkio.edf import _edf2py as api

    error = ctypes.c_int(1)
    file = api.edf_open_file(b"gaze.edf", _REPAIR_TIMES, 1, 1, ctypes.byref(error))
    if not file or error.value:
        sys.exit("it is damaged or was never closed")
    samples, inputs, message_times, px_per_deg = (array("d") for _ in range(4))
    messages, eyes, count = [], 0, 0
    while (kind := api.edf_get_next_data(file)) != _END:
        item = api.edf_get_float_data(file).contents
        if kind == _SAMPLE:
            sample = item.fs
            x, y, pupil = sample.gx, sample.gy, sample.pa
            samples.extend((sample.time, x[0], y[0], pupil[0], x[1], y[1], pupil[1], eyes))
            if (count := count + 1) % 100 == 1 and 0 < sample.rx < 1e4:
                px_per_deg.append(sample.rx)
        elif kind == _BLOCK and item.rec.state:
            eyes = item.rec.eye
        elif kind == _MESSAGE:
            counted = item.fe.message.contents  # two bytes of length, then the text
            text = ctypes.string_at(ctypes.addressof(counted) + 2, max(0, min(counted.len, 260)))
            messages.append(text.partition(b"\x00")[0].decode(errors="replace"))
            message_times.append(item.fe.sttime)
        elif kind == _INPUT:
            inputs.extend((item.fe.sttime, item.fe.input))
    np.savez(
        "gaze.npz",
        samples=np.reshape(samples, (-1, 8)),
        inputs=np.reshape(inputs, (-1, 2)),
        message_times=np.array(message_times),
        messages=np.array(messages, str),
        px_per_deg=np.array(px_per_deg),
    )


if __name__ == "__main__":
    convert()
