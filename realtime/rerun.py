"""`sidelong replay` from end to end: which models, the replay itself, and its files."""

from collections.abc import Sequence
from pathlib import Path

from sidelong.hardware.display.preview import screen_problem
from sidelong.hardware.lsl.streams import configure
from sidelong.realtime.decisions import decisions, time_course
from sidelong.realtime.replay import replay, stored_models
from sidelong.realtime.services.decoder import Lesson, check_teachers
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.config.settings import merged, parse_overrides, validate
from sidelong.session.errors import InputError
from sidelong.session.messages import Alarm, Score, read
from sidelong.session.presets import with_frequencies_of
from sidelong.session.storage.folder import read_info
from sidelong.session.storage.reader import Session
from sidelong.session.storage.staging import staged
from sidelong.session.tables.table import MISSING, write_table


def rerun(
    folder: Path,
    out: Path,
    train: Sequence[Path],
    overrides: Sequence[str],
    speed: float,
    show: bool,
) -> str:
    """Write `decisions.tsv`, `estimates.tsv` and any new models, and say how the decoder did."""
    session = Session(folder)
    stored = session.info.decoder_settings
    changes = parse_overrides(overrides, decoder=DecoderSettings)["decoder"]
    settings = validate(DecoderSettings, merged(stored.model_dump(), changes), "the decoder")
    protocol = {**session.info.protocol, "decoder": settings.model_dump(mode="json")}
    if not (session.n_samples and len(session.trials)):
        raise InputError(f"{folder} holds no trial with EEG, so there is nothing to replay.")
    check_teachers(train, session.design)
    if any(teacher.samefile(folder) for teacher in train):
        raise InputError("--train names the replayed session, whose labels may only score it.")
    schedule = stored_models(session) if not train and settings == stored else None
    learns = settings.retrain_trials or len(set(session.trials.get("block", ()))) > 1
    if not (train or schedule or learns):
        raise InputError(
            f"{folder} has no model, and no earlier block to learn from. Give --train SESSION."
        )
    design = with_frequencies_of(session.design, [read_info(folder).design for folder in train])
    configure()

    with staged(out) as work:
        lesson = Lesson(work, train, replaying=True, schedule=schedule)
        info = session.info.model_copy(update={"protocol": protocol, "design": design})
        replayed = replay(session, info, lesson, speed, show and not screen_problem())
        write_table(work / "decisions.tsv", decisions(session.trials, design, replayed.reports))
        time_course(replayed.estimates, design).to_csv(
            work / "estimates.tsv", sep="\t", na_rep=MISSING, float_format="%.9g", index=False
        )

    reports = list(map(read, replayed.reports))
    scores = [report.correct for report in reports if isinstance(report, Score)]
    troubles = {report.message for report in reports if isinstance(report, Alarm)}
    verdict = "No trial could be scored."
    if scores:
        verdict = (
            f"The {settings.name} decoder was right on {sum(scores)} of {len(scores)} "
            f"{'simulated ' * info.simulated}trials ({sum(scores) / len(scores):.1%})."
        )
    return "\n".join([*sorted(troubles), verdict, f"Its decisions are in {out / 'decisions.tsv'}"])
