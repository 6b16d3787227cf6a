"""Simulate one person at several effect sizes, with the task presented only once.

Without a decoder in the loop, the effect size changes nothing but the EEG's values.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from sidelong.experiment.simulate import simulate_session
from sidelong.hardware.simulated.devices.amplifier import EegVariant
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.storage.reader import Session
from sidelong.session.storage.runs import is_eeg
from sidelong.session.storage.xdf.layout import stamped_sample


def sessions_at(
    effect_sizes: Sequence[float],
    protocol: ProtocolSettings,
    rig: RigSettings,
    participant: str,
    scratch: Path,
) -> Iterator[Session]:
    """Yield the session at each size. It is one folder, whose EEG is replaced for the next size."""
    first, *others = effect_sizes
    folder, paths = scratch / f"sub-{participant}", [scratch / f"{size}.eeg" for size in others]
    with ExitStack() as stack:
        files = (stack.enter_context(path.open("xb")) for path in paths)
        rig = rig.updated({"simulation": {"effect_size": first}})
        simulate_session(protocol, rig, participant, folder, list(map(EegVariant, others, files)))
    yield (session := Session(folder))
    for path in paths:
        _replace_eeg(session, path)
        yield session


def _replace_eeg(session: Session, values: Path) -> None:
    """Overwrite the values of a simulated session's EEG, and keep its time stamps."""
    (recording,) = session.runs[1].files
    (stream,) = (one for one in recording.streams.values() if is_eeg(one.spec))
    with values.open("rb") as new, stream.path.open("r+b") as file:
        for chunk in stream.chunks:
            samples = np.empty(chunk.samples, stamped_sample(stream.spec))
            file.seek(chunk.position)
            file.readinto(samples.view(np.uint8).data)
            replacement = np.frombuffer(new.read(samples["values"].nbytes), np.float32)
            samples["values"] = replacement.reshape(chunk.samples, -1)
            file.seek(chunk.position)
            file.write(samples.view(np.uint8).data)
