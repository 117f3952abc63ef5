"""The demo's three parts. Each runs the real service on a simulated person over LSL, and prints what a client gets."""

import statistics
import threading
import time
from dataclasses import dataclass, replace

import numpy as np

from rtbci.base.errors import log
from rtbci.cli.demo import first_kernels
from rtbci.cli.demo.running import DemoPart, compile_kernels
from rtbci.cli.terminal import say
from rtbci.engine.config import load_config
from rtbci.engine.model import Model
from rtbci.events import P300, Selection
from rtbci.lsl.replay import replay
from rtbci.offline.calibration import calibrate
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory
from rtbci.simulation.live_typing import type_sentence
from rtbci.simulation.scenario import START_S, load_scenario, simulate
from rtbci.speller import Trial

ODDBALL_S = 10
SENTENCE = "YOU CAN TYPE"
_PUBLISH = ["publish.endpoint=tcp://127.0.0.1:*", "publish.source=demo"]
_ODDBALL = ["eeg.p300_uv=22", "oddball.interval_s=0.25", "oddball.jitter_s=0.1", "oddball.target_share=0.25"]
_ODDBALL_IDLE_S = 0.85  # of the second before the scenario's first stimulus; it is not replayed
_SENT_TYPES = "EEG", "Markers", "MoCap"  # a stream with no consumer, such as the true pose, would hold up the replay


@dataclass(frozen=True)
class PartResult:
    summary: list[str]
    fault: str | None


def detect_targets(interrupt: threading.Event) -> PartResult:
    """The P300 detector by itself, on rare targets among other stimuli."""
    config = load_config({"stages": {"p300": {}}}, _PUBLISH)
    compile_kernels(first_kernels.TO_SIMULATE, interrupt)
    session, labels = _session("oddball", *_ODDBALL, f"duration_s={ODDBALL_S}")
    session = _starting_at(session, START_S + _ODDBALL_IDLE_S)
    with DemoPart(interrupt) as part:
        # The streams come first, so that finding them and measuring their clocks goes on meanwhile.
        part.start(lambda stop: replay(session, stop))
        part.discovery.head_start()
        compile_kernels(first_kernels.TO_START, interrupt)
        log.info("1 of 3: single stimuli. Calibrating on a simulated person who counts the rare ones.")
        model = calibrate(config, [simulate(load_scenario("oddball", [*_ODDBALL, "duration_s=40"]))])
        log.info("Cross-validated AUC: %.2f. Replaying a new session, without labels.", model.figures["p300"]["auc"])
        part.serve(config, model, ["p300"])
        compile_kernels(first_kernels.TO_DECIDE, interrupt)  # while the first response is still to come
        events = part.follow()

    decisions = [event for event in events if isinstance(event, P300) and event.reason is None]
    if len(decisions) != len(labels):
        return PartResult([], f"{len(decisions)} of {len(labels)} stimuli got a decision")
    pairs = [(label, event.detected) for label, event in zip(labels, decisions, strict=True)]
    hits, false_alarms = pairs.count(("target", True)), pairs.count(("nontarget", True))
    targets, nontargets = labels.count("target"), labels.count("nontarget")
    latencies_ms = [event.latency_ms or 0.0 for event in decisions]
    summary = [
        f"Stimuli: {hits} of {targets} targets detected; {false_alarms} of {nontargets} others mistaken for one.",
        f"From sample to decision: median {statistics.median(latencies_ms):.2f} ms, worst {max(latencies_ms):.2f} ms.",
    ]
    above_chance = hits / targets > false_alarms / nontargets
    return PartResult(summary, None if above_chance else "the detector did no better than chance")


def calibrate_every_stage() -> Model:
    log.info("Calibrating every stage on a simulated person who spells and reaches.")
    return calibrate(load_config("full"), [simulate(load_scenario("full"))])


def type_text(model: Model, interrupt: threading.Event) -> PartResult:
    """The speller in a closed loop: the service's decisions choose what flashes next."""
    log.info('2 of 3: the person types "%s" on a flashing board.', SENTENCE)
    began_s = time.monotonic()
    head = load_scenario("full", ["eeg.seed=2"]).eeg
    with DemoPart(interrupt) as part:
        endpoint = part.serve(load_config("p300", _PUBLISH), model, ["selection"])
        texts: list[str] = []
        part.start(lambda stop: texts.append(type_sentence(SENTENCE, endpoint, head, stop, _show_text)))
        flashes = sum(event.flashes for event in part.follow() if isinstance(event, Selection))
    typed = texts[0]
    summary = f'Typed "{typed}" for "{SENTENCE}", with {flashes} flashes in {time.monotonic() - began_s:.0f} s.'
    return PartResult([summary], None if typed == SENTENCE else "the sentence was not finished")


def _show_text(trial: Trial) -> None:
    say(f"Typed so far: {trial.text}")


def reach(model: Model, interrupt: threading.Event) -> PartResult:
    """Warnings of movement from the EEG, and the arm's pose."""
    log.info("3 of 3: the person reaches. `rp` warns of a movement from the EEG, and `pose` follows the arm.")
    session, labels = _session("full", "duration_s=15", "reaching.first_s=2.5")
    session.streams = [stream for stream in session.streams if stream.info.type != "Markers"]
    with DemoPart(interrupt) as part:
        part.serve(load_config("motion", _PUBLISH), model, ["rp", "movement", "pose"])
        part.start(lambda stop: replay(session, stop))
        kinds = [event.type for event in part.follow()]
    summary = (
        f"Motion: {kinds.count('rp')} warnings for {labels.count('onset')} movements, and {kinds.count('pose')} poses."
    )
    return PartResult([summary], None if "pose" in kinds else "no pose came")


def _session(scenario: str, *overrides: str) -> tuple[Recording, list[str]]:
    """A session that no model has seen, without its labels; and the markers that it has with them."""
    labelled, blind = (
        simulate(load_scenario(scenario, [*overrides, "eeg.seed=2", f"labels={labels}"]))
        for labels in ("true", "false")
    )
    markers = next(stream for stream in labelled.streams if stream.info.type == "Markers")
    blind.streams = [stream for stream in blind.streams if stream.info.type in _SENT_TYPES]
    return blind, [row[0] for rows, _ in markers.chunks() for row in rows]


def _starting_at(recording: Recording, start_s: float) -> Recording:
    streams = []
    for stream in recording.streams:
        rows, stamps = (np.concatenate(parts) for parts in zip(*stream.chunks(), strict=True))
        streams.append(in_memory(stream.info, rows[stamps >= start_s], stamps[stamps >= start_s]))
    return replace(recording, streams=streams)
