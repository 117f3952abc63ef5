"""Commands that look into recordings, or make them."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtbci.base.errors import InputError, listed, log
from rtbci.cli.terminal import AsJson, File, Overrides, Rate, progress_bar, say

if TYPE_CHECKING:
    from rtbci.recordings.stream import Stream

Events = Annotated[Path | None, typer.Option(metavar="FILE", help="A table of the recording's events.")]
Meanings = Annotated[str, typer.Option(metavar="CONFIG", help="Whose marker settings to count by.")]
_MOST_KINDS = 30


def inspect(
    file: File,
    as_json: AsJson = False,
    rate: Rate = None,
    events: Events = None,
    config: Meanings = "p300",
    overrides: Overrides = None,
) -> None:
    """List a recording's streams and markers, and what becomes of each source's markers."""
    from rtbci.engine.config import load_config
    from rtbci.recordings.events.marker_sources import account_for_markers, marker_sources
    from rtbci.recordings.events.sidecars import find_events_file, with_events
    from rtbci.recordings.formats.readers import open_recording
    from rtbci.streams.eeg.channels import labels_of
    from rtbci.streams.markers.accounts import UNKNOWN
    from rtbci.streams.markers.merge import count_once

    settings = load_config(config, overrides or ())
    recording = open_recording(file, rate or settings.streams.eeg.rate, events)
    if settings.markers.file and not events:
        recording = with_events(recording, find_events_file(recording, settings.markers.file))
    accounts = account_for_markers(recording.streams, settings.markers, settings.streams.markers)
    sources = marker_sources(recording.streams)
    markers = count_once(sources)
    for stream in recording.streams:
        for warning in stream.warnings:
            log.warning("%s", warning)
    if as_json:
        streams = [
            {
                "name": one.info.name,
                "type": one.info.type,
                "channels": labels_of(one.info),
                "rate": one.info.rate_hz,
                "samples": one.samples,
            }
            for one in recording.streams
        ]
        counts = {account.source: account.counts().model_dump() for account in accounts}
        print(json.dumps({"streams": streams, "markers": markers, "marker_sources": counts}))
        return
    for stream in recording.streams:
        _describe(stream)
    origins = [f"{len(own)} in {name}" for name, own in sources]
    say(f"{markers.total()} markers" + (f" ({listed(origins)})" if origins else ""))
    for text, count in markers.most_common(_MOST_KINDS):
        say(f"  {count:6}  {text[:100]!r}")
    if len(markers) > _MOST_KINDS:
        say(f"  and {len(markers) - _MOST_KINDS} more kinds; --json lists them all")
    for account in accounts:
        if account.received:
            say(str(account))
    if any(account.dropped[UNKNOWN] for account in accounts):
        say("To try meanings for them, add --config FILE, or for instance --set 'markers.target=[2]'.")


def _describe(stream: "Stream") -> None:
    from rtbci.streams.eeg.channels import labels_of
    from rtbci.streams.eeg.roles import is_signal

    info = stream.info
    pace = f"{info.rate_hz:g} Hz, {stream.samples / info.rate_hz:.1f} s" if info.rate_hz else "no stated rate"
    say(f"{info}: {stream.samples} samples, {pace}")
    if info.format == "string":
        return
    labelled = list(zip(labels_of(info), info.channels, strict=True))
    say(f"  {len(labelled)} channels: {listed(labels_of(info), 128)}")
    if info.type.casefold() == "eeg" and (others := [label for label, channel in labelled if not is_signal(channel)]):
        say(f"  not taken as EEG: {listed(others, 128)}")
    if bad := [label for label, channel in labelled if channel.bad]:
        say(f"  marked as bad: {listed(bad, 128)}")
    if stream.breaks_s:
        say(f"  breaks at: {listed(f'{t:.3f} s' for t in stream.breaks_s)}")


def simulate(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or oddball, speller, reaching or full.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.xdf", help="The recording to write.")],
    overrides: Overrides = None,
) -> None:
    """Make a labelled recording from a scenario."""
    from rtbci.recordings.formats.xdf_writer import save_xdf
    from rtbci.simulation import scenario as scenarios

    if output.exists():
        raise InputError(f'"{output}" exists, and a recording is never overwritten. Choose another name.')
    streams = scenarios.simulate(scenarios.load_scenario(scenario, overrides or ())).streams
    with progress_bar("simulating", sum(stream.samples for stream in streams)) as progress:
        save_xdf(output, streams, progress)
    say(f"wrote {output}")
