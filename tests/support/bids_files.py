"""Tiny BIDS datasets and EyeLink ASC files, as other labs' programs write them."""

import json

import edfio
import lab_files
import numpy as np

STEM = "sub-01_task-flicker"
SPIKES_S = (2, 6, 10)


def tsv(*rows):
    """Each row is a string with | between its cells."""
    return "".join(row.replace("|", "\t") + "\n" for row in rows)


def dataset(root, labels=("O1", "Oz"), unit="uV", annotations=(), markers=None, **sidecars):
    """14 s with a spike of 200 on the last channel at each of `SPIKES_S`, as EDF.

    With `markers` it is BrainVision without spikes. A sidecar is a TSV's text, or a JSON's tree.
    """
    folder = root / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    (root / "dataset_description.json").write_text("{}", encoding="utf-8")
    if markers is None:
        data = lab_files.noise(len(labels), 14) / 3
        data[-1, [round(at * lab_files.RATE) for at in SPIKES_S]] = 200
        signals = [
            edfio.EdfSignal(row, lab_files.RATE, label=label, physical_dimension=unit)
            for row, label in zip(data, labels, strict=True)
        ]
        notes = [edfio.EdfAnnotation(at, None, text) for at, text in annotations]
        edfio.Edf(signals, annotations=notes).write(folder / f"{STEM}_eeg.edf")
    else:
        lab_files.brainvision(folder, labels, 14, markers, f"{STEM}_eeg")
    for name, content in sidecars.items():
        is_table = isinstance(content, str)
        file = f"{STEM}_{name.removesuffix('_json')}.{'tsv' if is_table else 'json'}"
        lab_files.table(folder, content if is_table else json.dumps(content), file)
    return root


def spikes_s(session):
    return (np.flatnonzero(session.eeg()[-1] > 150) / session.layout.sampling_hz).tolist()


def asc(path, blocks, end=True, kind="GAZE"):
    """A block of 1 s around each of `SPIKES_S`, for each (eyes, rate) such as ("LEFT RIGHT", 500).

    On a screen of 1000×800 the left eye is at x = 540, and the right eye at 580.
    """
    lines = ["** CONVERTED", "MSG\t1 GAZE_COORDS 0.00 0.00 999.00 799.00"]
    for onset, (eyes, rate) in zip(SPIKES_S, blocks, strict=True):
        start, names = 50_000 + onset * 1000, eyes.replace(" ", "\t")
        gaze = "".join(
            f"\t {540 + 40 * (eye == 'RIGHT')}.0\t 400.0\t 900.0" for eye in eyes.split()
        )
        lines += [f"START\t{start} \t{names}\tSAMPLES\tEVENTS"]
        lines += [f"SAMPLES\t{kind}\t{names}\tRATE\t{rate}.00", f"MSG\t{start + 8}.0 8 GO"]
        lines += [f"{start + n * 1000 // rate}{gaze}\t..." for n in range(rate)]
        lines += [f"END\t{start + 1000} \tSAMPLES\tEVENTS\tRES\t  40.00\t  40.00"] * end
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
