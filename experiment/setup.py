"""From names, files and `--set` pairs to a session that is ready to run."""

import math
import secrets
from collections.abc import Sequence
from pathlib import Path

from sidelong.experiment import checks as limits
from sidelong.experiment.catalogue import make_task, read_protocol, task_class
from sidelong.experiment.designs import design_of
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.task import AnyTask, declared_design
from sidelong.hardware.scene import Scene
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings, load_rig
from sidelong.session.config.settings import merged, parse_overrides, validate
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import SessionInfo, check_participant


def resolve(
    protocol: str, rig: str, overrides: Sequence[str] | None = None
) -> tuple[ProtocolSettings, RigSettings]:
    """Read a protocol and a rig, apply `key=value` pairs, and refuse what cannot be shown."""
    tree = read_protocol(protocol)
    if not isinstance(tree.get("task"), str):
        raise InputError(
            f'{protocol} names no task. A protocol has a line such as task = "shift" before its '
            "first table; `sidelong init DIR` writes examples."
        )
    model = task_class(tree["task"]).settings
    changes = parse_overrides(overrides, protocol=model, rig=RigSettings)
    if changes["protocol"].get("task", tree["task"]) != tree["task"]:
        raise InputError("--set cannot change the task. Give that task's protocol instead.")
    settings = validate(model, merged(tree, changes["protocol"]), f"the protocol {protocol}")
    if isinstance(given := getattr(settings, "picture_folder", None), str):
        folder = Path(protocol).parent.joinpath(given.replace("\\", "/")).resolve()
        settings = settings.model_copy(update={"picture_folder": str(folder)})
    equipment = load_rig(rig, changes["rig"])
    if found := limits.problems(_for_anyone(settings, equipment)):
        raise InputError(f"The protocol {protocol} cannot be run. {' '.join(found)}")
    return settings, equipment


def describe(protocol: ProtocolSettings, rig: RigSettings, participant: str) -> SessionInfo:
    """The `session.json` of a new session, with its seed drawn and its counterbalancing done."""
    seed = secrets.randbits(32) if protocol.seed is None else protocol.seed
    sham = str(Path(protocol.loop.sham).resolve()) if protocol.loop.sham else ""
    loop = protocol.loop.model_copy(update={"sham": sham})
    protocol = protocol.model_copy(update={"seed": seed, "loop": loop})
    protocol = task_class(protocol.task).settle(protocol, check_participant(participant))
    task = make_task(protocol, rig)
    own = declared_design(task)
    warnings = list(dict.fromkeys([*task.warnings(), *(own.warnings() if own else ())]))
    if rig.display.kind != "simulated" and not rig.display.calibrated:
        warnings.append("The display is not calibrated: luminances and colours are nominal.")
    if rig.tracker.kind == "none" or not protocol.gaze.abort:
        warnings.append("Fixation was not enforced: no trial was aborted for gaze.")
    return SessionInfo(
        participant=participant,
        task=protocol.task,
        design=design_of(task),
        simulated=rig.simulated,
        seed=seed,
        protocol=protocol.model_dump(mode="json"),
        rig=rig.model_dump(mode="json"),
        warnings=tuple(warnings),
    )


def restore(info: SessionInfo) -> tuple[ProtocolSettings, RigSettings]:
    """The protocol and rig that a session was begun with."""
    if "task" not in info.protocol:
        raise InputError("This session was imported, so it has no protocol to run.")
    protocol = validate(task_class(info.task).settings, info.protocol, "the session's protocol")
    return protocol, validate(RigSettings, info.rig, "the session's rig")


def require_showable(info: SessionInfo) -> None:
    """Refuse to resume a session that can no longer be shown, as when a picture has gone."""
    if found := list(make_task(*restore(info)).problems()):
        raise InputError(f"The session cannot be resumed. {' '.join(found)}")


def sample_scenes(protocol: ProtocolSettings, rig: RigSettings) -> list[Scene]:
    """The frames of one trial, as a load for testing the display."""
    task = _for_anyone(protocol, rig)
    script = task.script(Schedule(task).slots[0].pending[0].trial)
    return [frame.scene for frame in script.frames]


def demo_overrides(task: str, trials: int) -> tuple[list[str], list[str]]:
    """`--set` pairs for a short calibration, and for `trials` live trials that start at once."""
    tree = read_protocol(task)
    kind = task_class(tree.get("task", task))
    quick = ["instructions=false", "break_s=0", *kind.demo_live]
    slots = Schedule(_for_anyone(*resolve(task, "simulated", quick))).slots
    if slots[0].block.phase != "main":
        raise InputError(f"{task} has no demo. Try `sidelong run {task} --rig simulated`.")
    blocks = math.ceil(trials / len(slots[0].block.trials))
    live = [f"blocks={blocks}", f"max_trials={trials}", "loop.from_block=1", "busy_computer=true"]
    return [*quick, "feedback.when=off", "trigger.when=off", *kind.demo_calibration], quick + live


def _for_anyone(protocol: ProtocolSettings, rig: RigSettings) -> AnyTask:
    return make_task(task_class(protocol.task).settle(protocol, ""), rig)
