"""Commands that work on live streams."""

import json
import threading
from pathlib import Path
from typing import Annotated

import typer

from rtbci.base.errors import listed, log, suggest
from rtbci.cli.offline import Learn
from rtbci.cli.recordings import Events
from rtbci.cli.terminal import (
    AsJson,
    ConfigName,
    File,
    ModelPath,
    Overrides,
    Rate,
    SecretKey,
    ServerKey,
    leave_on_signal,
    prepare_for_lsl,
    progress_bar,
    say,
    say_json,
    stop_on_signal,
)


def streams(as_json: AsJson = False) -> None:
    """List the LSL streams in sight."""
    from rtbci.lsl.library import quieten
    from rtbci.lsl.survey import survey

    quieten()
    found = survey(listen_s=1.5)
    if as_json:
        say_json(json.dumps(found))
        return
    if not found:
        log.info("no stream is in sight. Start the amplifier's LSL program, and check the firewall.")
    for one in found:
        say(f'"{one["name"]}"  type {one["type"]}  source_id {one["source_id"] or "none"}  on {one["hostname"]}')
        nominal = f"{one['rate']:g} Hz" if one["rate"] else "irregular"
        measured = ", SILENT" if one["rate"] and one["format"] != "string" else ""
        if one["measured_rate"]:
            measured = f", measured {one['measured_rate']:g} Hz"
        say(f"  {one['format']}, {nominal}{measured}")
        if one["format"] != "string":
            labels = listed(one["channels"], 128) if any(one["channels"]) else "no labels"
            units = listed(sorted(set(one["units"]) - {""})) or "no units"
            say(f"  {len(one['channels'])} channels: {labels}; {units}")


def run(
    config: ConfigName,
    model: ModelPath = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE.xdf", help="Record raw streams and events.")] = None,
    learn: Learn = None,
    overrides: Overrides = None,
) -> None:
    """Run the service until it is interrupted."""
    prepare_for_lsl()
    from rtbci.lsl.discovery import Discovery

    discovery = Discovery()
    discovery.head_start()

    from rtbci.engine.config import load_config
    from rtbci.engine.model_file import starting_model
    from rtbci.live.service import Service

    settings = load_config(config, overrides or ())
    stop = threading.Event()
    service = Service(settings, starting_model(model, learn), stop, discovery, record, learn)
    stop_on_signal(stop)
    service.run()


def replay(
    file: File,
    speed: Annotated[float, typer.Option(min=0.01, max=1000, help="Times real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="Do not wait for a consumer.")] = False,
    rate: Rate = None,
    events: Events = None,
) -> None:
    """Play a recording as LSL streams, in real time."""
    prepare_for_lsl()
    from rtbci.lsl import replay as player
    from rtbci.recordings.formats.readers import open_recording

    recording = open_recording(file, rate, events)
    with progress_bar("replaying", 1) as progress:
        player.replay(recording, stop_on_signal(threading.Event()), speed, loop, not no_wait, progress)


def listen(
    endpoints: Annotated[
        list[str] | None, typer.Argument(metavar="[ENDPOINT]...", help="Default: tcp://127.0.0.1:5555.")
    ] = None,
    topics: Annotated[
        list[str] | None, typer.Option("--topic", metavar="TYPE", help="Only this type. Repeatable.")
    ] = None,
    as_json: AsJson = False,
    server_key: ServerKey = None,
    secret_key: SecretKey = None,
) -> None:
    """Subscribe to services and print their events."""
    leave_on_signal()
    from rtbci.base.encoding import DEFAULT_ENDPOINT, EVENT_TYPES, to_line
    from rtbci.bus.client import subscribe
    from rtbci.cli.lines import describe_event

    for topic in set(topics or ()) - set(EVENT_TYPES):
        log.warning('"%s" is no built-in type of event. %s', topic, suggest(topic, EVENT_TYPES))
    with subscribe(*endpoints or (), topics=topics or (), server_key=server_key, secret_key=secret_key) as subscription:
        log.info("listening to %s", ", ".join(endpoints or [DEFAULT_ENDPOINT]))
        last_status: dict[str, object] = {}
        for event in subscription:
            if as_json:
                say_json(to_line(event))
                continue
            line = describe_event(event)
            if event.type == "status" and not topics:  # heartbeats would drown the rest, so show changes only
                news = line.split(maxsplit=1)[1]
                if last_status.get(event.source) == news:
                    continue
                last_status[event.source] = news
            say(line)


def person(
    text: Annotated[str, typer.Option(help="What the person wants to spell when there is no cue.")] = "HELLO",
    scenario: Annotated[str, typer.Option(help="The scenario whose [eeg] table describes the person.")] = "full",
    overrides: Overrides = None,
) -> None:
    """Stream the EEG of a simulated person who watches the markers."""
    prepare_for_lsl()
    from rtbci.simulation.person import be_a_person
    from rtbci.simulation.scenario import load_scenario

    be_a_person(load_scenario(scenario, overrides or ()).eeg, text, stop_on_signal(threading.Event()))
