"""The config of an ERP study: its stages, and which markers make which condition."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rtbci.base.errors import InputError, Problems, listed
from rtbci.base.settings import validate
from rtbci.engine.config import Config, ConfigSource, apply_overrides, load_tables, parse_config
from rtbci.engine.pipeline import Pipeline
from rtbci.offline.playing import Progress, play
from rtbci.recordings.events.annotations import Annotation
from rtbci.recordings.recording import Recording
from rtbci.streams.markers.json_markers import RejectedMarker, read_object
from rtbci.streams.markers.merge import count_once
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings, code_key

LEAST_OCCURRENCES = 20  # of a marker's text, for it to be a condition that nobody named


def study_config(source: ConfigSource, overrides: Sequence[str]) -> Config:
    """The stages that clean, and then `erp`. A config with no stages gets those of the preset.

    One with no `erp` stage gets the preset's, and its filter against drift unless it has a band-pass.
    """
    tables, folder = load_tables(source)
    preset = load_tables("erp")[0]["stages"]
    tables.setdefault("stages", preset)
    tables = apply_overrides(tables, [overrides] if isinstance(overrides, str) else overrides)
    kinds = [one.kind for one in parse_config(tables, folder).stages]
    if "erp" not in kinds:
        for kind in "bandpass", "erp":
            if kind not in kinds:
                tables["stages"].setdefault(kind, preset[kind])
    config = parse_config(tables, folder)
    place = [one.kind for one in config.stages].index("erp")
    cleaning = [one for one in config.stages[:place] if one.stage_type.cleans]
    no_signal = config.publish.model_copy(update={"signal": False})
    return replace(config, stages=(*cleaning, config.stages[place]), publish=no_signal)


def with_conditions(config: Config, conditions: Mapping[str, Sequence[str | int]]) -> Config:
    table = config.markers.model_dump(exclude_unset=True) | {"conditions": conditions}
    return replace(config, markers=validate(MarkerSettings, table, "markers"))


def count_texts(config: Config, recordings: Sequence[Recording], progress: Progress | None) -> Counter[str]:
    """Of the markers that a pipeline with this config would get."""
    counts = Counter[str]()
    for recording in recordings:
        pipeline = Pipeline(replace(config, stages=()), [])
        pipeline.problems.quiet = True  # the pass that gathers the trials will say the same
        pipeline.markers.transcript = {}
        deque(play(pipeline, recording, progress), maxlen=0)
        counts += count_once(list(pipeline.markers.transcript.items()))
    return counts


def describe_texts(counts: Counter[str]) -> str:
    if not counts:
        return "There are no markers at all; `rtbci inspect` shows the streams."
    return f"The markers are {listed((f'{text[:40]!r} ({count})' for text, count in counts.most_common()), 12)}."


def frequent_conditions(settings: MarkerSettings, counts: Counter[str]) -> dict[str, list[str]]:
    """A condition for each text that occurs often, but for those known to be something else."""
    parser = MarkerParser(settings, Problems())
    spellings: dict[str, list[str]] = {}  # "S 1" and "S  1" are one code
    for text, _ in counts.most_common():
        if text.strip() and _could_be_a_condition(text, parser):
            spellings.setdefault(code_key(text), []).append(text)
    frequent = [texts[0] for texts in spellings.values() if sum(counts[one] for one in texts) >= LEAST_OCCURRENCES]
    return {text: [text] for text in sorted(frequent)}


def _could_be_a_condition(text: str, parser: MarkerParser) -> bool:
    try:
        marker = parser.understand(text, 0.0)
    except RejectedMarker as rejection:
        return rejection.counter == "unknown_marker" and not Annotation(0.0, text).marks_bad_data
    is_flash = read_object(text) is not None  # those go by their label, whichever choices they show
    return marker is not None and marker.kind == "stimulus" and not is_flash


def no_stimuli(config: Config, counts: Counter[str]) -> InputError:
    if config.markers.conditions:
        cause = "no marker is one of those in markers.conditions."
    else:
        cause = f"no marker occurs {LEAST_OCCURRENCES} times, so none is taken for a condition."
    cure = """Name the stimuli, as in --set 'markers.conditions={face=["S 11"], car=["S 21"]}'."""
    return InputError(f"{cause} {describe_texts(counts)} {cure}")
