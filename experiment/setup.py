"""From names, files and `--set` pairs to a session that is ready to run, or to resume."""

import math
import secrets
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from sidelong.experiment.catalogue import make_task, read_protocol, task_class, with_texts
from sidelong.experiment.checks import design_problems, session_problems
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.engine.trial_writer import TrialWriter
from sidelong.experiment.languages import Words
from sidelong.experiment.task import AnyTask, Task, declared_design
from sidelong.experiment.tasks import BUILT_IN_TASKS, DEFAULT_PROTOCOL
from sidelong.experiment.text_checks import text_problems
from sidelong.hardware.scene import Scene
from sidelong.session.cold_start import check_cold_start
from sidelong.session.config.protocol import PLAIN_PRACTICE, PracticeSettings, ProtocolSettings
from sidelong.session.config.rig import RigSettings, load_rig, without_eeg_message
from sidelong.session.config.settings import merged, parse_overrides, validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.paper import TASKS
from sidelong.session.presets import preset, preset_for_tags
from sidelong.session.storage.folder import SessionInfo, check_participant

_SAMPLED_TRIALS = 200
"""The frequencies of a task that declares no design are read from this many of its trials."""


def resolve(
    protocol: str | Path | Design,
    rig: str | Path,
    overrides: Sequence[str] | None = None,
    *,
    resume: bool = False,
) -> tuple[ProtocolSettings, RigSettings]:
    """Read a protocol and a rig, apply `key=value` pairs, and refuse what cannot be shown.

    `protocol` is a built-in name, a file, or a `Design`, which the task `flicker` shows. `rig` is
    a file or the word `simulated`. On a rig without EEG, the protocol's `record_eeg` is false.
    To `resume`, no language file is needed, because the session has stored its texts.
    """
    settings, equipment = read_settings(protocol, rig, overrides, resume)
    if equipment.eeg.kind == "none":
        if settings.closed_loop and not settings.loop.sham:
            raise InputError(
                'A closed loop needs EEG, and the rig has eeg.kind = "none". Use a rig with EEG, '
                'or set feedback.when and trigger.when to "off".'
            )
        settings = settings.updated({"record_eeg": False})
    if found := problems(settings, equipment):
        raise refusal(protocol, found)
    return settings, equipment


def read_settings(
    protocol: str | Path | Design,
    rig: str | Path,
    overrides: Sequence[str] | None,
    resume: bool = False,
) -> tuple[ProtocolSettings, RigSettings]:
    """Do as `resolve` does, without asking whether the rig can show the protocol."""
    tree, name = read_protocol(protocol), _name(protocol)
    if not isinstance(tree.get("task"), str):
        raise InputError(
            f'{name} names no task. A protocol has a line such as task = "{DEFAULT_PROTOCOL}" '
            "before its first table; `sidelong init DIR` writes examples."
        )
    model = task_class(tree["task"]).settings
    changes = parse_overrides(overrides, protocol=model, rig=RigSettings)
    if changes["protocol"].get("task", tree["task"]) != tree["task"]:
        raise InputError("--set cannot change the task. Give that task's protocol instead.")
    settings = validate(model, merged(tree, changes["protocol"]), f"the protocol {name}")
    base = Path() if isinstance(protocol, Design) else Path(protocol).parent
    with suppress(InputError) if resume else nullcontext():
        settings = with_texts(settings, base)
    if isinstance(given := getattr(settings, "picture_folder", None), str):
        folder = base.joinpath(given.replace("\\", "/")).resolve()
        settings = settings.model_copy(update={"picture_folder": str(folder)})
    return settings, load_rig(rig, changes["rig"])


def problems(protocol: ProtocolSettings, rig: RigSettings) -> list[str]:
    """Return why a protocol cannot be run on a rig. Each message also says what would work."""
    task = task_for_anyone(protocol, rig)
    return design_problems(task) or session_problems(task, design_of(task))


def refusal(protocol: str | Path | Design, found: Sequence[str]) -> InputError:
    """Return the error for a protocol that has these `problems`."""
    return InputError(f"The protocol {_name(protocol)} cannot be run. {' '.join(found)}")


def describe(protocol: ProtocolSettings, rig: RigSettings, participant: str) -> SessionInfo:
    """Return the `session.json` of a new session, with its seed and its counterbalancing."""
    return session_info(for_participant(protocol, participant), rig, participant)


def for_participant(protocol: ProtocolSettings, participant: str) -> ProtocolSettings:
    """Return the protocol as a session stores it: with a seed, and settled by its task."""
    seed = secrets.randbits(32) if protocol.seed is None else protocol.seed
    sham = str(Path(protocol.loop.sham).resolve()) if protocol.loop.sham else ""
    protocol = protocol.updated({"seed": seed, "loop": {"sham": sham}})
    asked = "practice" in protocol.model_fields_set or protocol.practice != PracticeSettings()
    if not (asked or protocol.task in BUILT_IN_TASKS):  # a lab's practice may have its own feedback
        protocol = protocol.model_copy(update={"practice": PLAIN_PRACTICE})
    kind: type[Task[ProtocolSettings, object]] = task_class(protocol.task)
    return kind.settle(protocol, check_participant(participant))


def session_info(protocol: ProtocolSettings, rig: RigSettings, participant: str) -> SessionInfo:
    """Return the `session.json` of a protocol that `for_participant` has returned."""
    task = make_task(protocol, rig)
    design = declared_design(task) if protocol.record_eeg else None
    if protocol.record_eeg:
        check_cold_start(design_of(task), protocol.decoder)
    warnings = list(dict.fromkeys([*task.warnings(), *(design.warnings() if design else ())]))
    warnings += Words(protocol).warnings()
    if rig.display.kind != "simulated" and not rig.display.calibrated:
        warnings.append("The display is not calibrated: luminances and colours are nominal.")
    if rig.eeg.kind == "none" or not protocol.record_eeg:
        warnings.append(without_eeg_message(rig))
    if rig.tracker.kind != "none" and not protocol.gaze.abort:
        warnings.append("Fixation was not enforced: no trial was aborted for gaze.")
    return SessionInfo(
        participant=participant,
        task=protocol.task,
        design=design_of(task),
        simulated=rig.simulated,
        seed=protocol.seed,
        protocol=protocol.model_dump(mode="json"),
        rig=rig.model_dump(mode="json"),
        warnings=tuple(warnings),
    )


def design_of(task: AnyTask) -> Design:
    """Return the design that a task declares, or else that of the paper that it names."""
    if design := declared_design(task):
        return design
    if task.paradigm is None:
        raise InputError(
            f"The task {task.protocol.task} does not say what it shows. Give its class a "
            "`design = Design(stimuli=...)`."
        )
    if task.protocol.task in TASKS:
        return preset(task.paradigm, task.protocol.design)
    # The preset does not know another package's settings, but the scripts say what flickers.
    scripts = map(task.script, Schedule(task).trials[:_SAMPLED_TRIALS])
    return preset_for_tags(task.paradigm, (script.named_tags for script in scripts))


def restore(info: SessionInfo) -> tuple[ProtocolSettings, RigSettings]:
    """Return the protocol and the rig that a stored session was begun with."""
    if "task" not in info.protocol:
        raise InputError("This session was imported, so it has no protocol to run.")
    # A session from before there was a criterion goes on with the practice that it began with.
    tree = {"practice": PLAIN_PRACTICE, **info.protocol}
    protocol = validate(task_class(info.task).settings, tree, "the session's protocol")
    return protocol, info.rig_settings


def trials_left(info: SessionInfo, folder: Path) -> int:
    """Return how many trials a resume would play. Raises `InputError` if it cannot resume."""
    task = make_task(*restore(info))
    return Schedule(task, TrialWriter(folder, task).read_attempts()).left


def require_showable(info: SessionInfo) -> None:
    """Refuse to resume a session that can no longer be shown, as when a picture is missing."""
    task = make_task(*restore(info))
    if found := list(task.problems()) or list(text_problems(task)):
        raise InputError(f"The session cannot be resumed. {' '.join(found)}")


def sample_scenes(protocol: ProtocolSettings, rig: RigSettings) -> list[Scene]:
    """Return the scenes of the first trial, to test whether the display keeps up with them."""
    task = task_for_anyone(protocol, rig)
    return [frame.scene for frame in task.script(Schedule(task).trials[0]).frames]


def demo_overrides(task: str, trials: int) -> tuple[list[str], list[str]]:
    """Return the `--set` pairs of a demo's short training session, and of its live `trials`."""
    kind = task_class(read_protocol(task).get("task", task))
    own = (pair.replace("{trials}", str(trials)) for pair in kind.demo_live)
    quick = ["instructions=false", "break_s=0", *own]
    first = Schedule(task_for_anyone(*resolve(task, "simulated", quick))).blocks[0].block
    if first.phase not in ("main", "free"):
        raise InputError(f"{task} has no demo. Try `sidelong run {task} --rig simulated`.")
    blocks = math.ceil(trials / len(first.trials))
    live = [f"blocks={blocks}", f"max_trials={trials}", "loop.from_block=1", "busy_computer=true"]
    return [*quick, "feedback.when=off", "trigger.when=off", *kind.demo_calibration], quick + live


def _name(protocol: str | Path | Design) -> str:
    return "of this design" if isinstance(protocol, Design) else str(protocol)


def task_for_anyone(protocol: ProtocolSettings, rig: RigSettings) -> AnyTask:
    """Make the task before its participant is known."""
    return make_task(task_class(protocol.task).settle(protocol, ""), rig)
