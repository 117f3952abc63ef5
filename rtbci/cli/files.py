"""Commands that work on files."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.terminal import AsJson, ConfigName, File, Files, ModelPath, Overrides, Rate, Report, progress_bar, say
from rtbci.errors import InputError, listed, log
from rtbci.evaluation.wording import describe, verdict
from rtbci.files import check_writable, find_toml, writing


def _print_figures(figures: Mapping[str, Mapping[str, object]]) -> None:
    for kind, own in figures.items():
        say(kind)
        for name, value in describe(own):
            say(f"  {name:30}{value}")


def init(
    preset: Annotated[str, typer.Argument(help="p300, clean, erp, motion or full.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: PRESET.toml.")] = None,
) -> None:
    """Write a commented config to edit."""
    source = find_toml(preset, "configs")
    output = output or Path(source.name)
    if output.exists():
        raise InputError(f'"{output}" exists. Choose another name with -o, or remove it.')
    with writing(output) as file:
        file.write(source.read_bytes())
    say(f"wrote {output}")


def calibrate(
    config: ConfigName,
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The model to write.")],
    force: Annotated[bool, typer.Option("--force", help="Write even a model that is no better than chance.")] = False,
    report: Report = None,
    overrides: Overrides = None,
) -> None:
    """Fit every stage that learns, and print cross-validated quality."""
    from rtbci import calibration
    from rtbci.config import load_config
    from rtbci.evaluation.witness import Witness
    from rtbci.offline import open_for

    check_writable(output, *files, Path(config))
    if report:
        check_writable(report, *files, Path(config), output)
    if len({path.resolve() for path in files}) < len(files):
        raise InputError("a recording is given twice, which would flatter the cross-validation. Give each once.")
    settings, witness = load_config(config, overrides or ()), Witness(keep_eeg=report is not None)
    recordings = [open_for(settings, path) for path in files]
    with progress_bar("calibrating", len(files) + 1) as progress:
        model = calibration.calibrate(settings, recordings, witness, progress=progress)
    figures, doubts = model.figures, model.doubts
    _print_figures(figures)
    if report:
        from rtbci.evaluation.report import write_report
        from rtbci.evaluation.scoring import findings_of_calibration

        write_report(report, findings_of_calibration(model, witness), [path.name for path in files])
        say(f"wrote {report}")
    if doubts and not force:
        raise InputError(" Also, ".join(doubts) + " No model was written; --force writes it anyway.")
    model.save(output)
    say(f"{verdict(figures, doubts)[1]}\nwrote {output}")


def process(config: ConfigName, file: File, model: ModelPath = None, overrides: Overrides = None) -> None:
    """Run the pipeline on a file at full speed; print events as JSON lines."""
    from rtbci import offline
    from rtbci.wire import to_line

    with progress_bar("processing", 1, shown=not sys.stdout.isatty()) as progress:
        for event in offline.process_file(config, file, model, overrides or (), progress):
            sys.stdout.buffer.write(to_line(event).encode() + b"\n")
        sys.stdout.buffer.flush()


def evaluate(
    config: ConfigName,
    files: Files,
    model: ModelPath = None,
    as_json: AsJson = False,
    report: Report = None,
    overrides: Overrides = None,
) -> None:
    """Score decisions against a recording's labels."""
    from rtbci.config import load_config
    from rtbci.evaluation import scoring
    from rtbci.model import load_model
    from rtbci.offline import open_for

    if report:
        check_writable(report, *files, Path(config), *([model] if model else []))
    settings, fitted = load_config(config, overrides or ()), load_model(model) if model else None
    recordings = [open_for(settings, path) for path in files]
    with progress_bar("evaluating", len(files)) as progress:
        findings = scoring.evaluate(settings, fitted, recordings, report is not None, progress)
    if as_json:
        print(json.dumps(findings.figures, allow_nan=False))
    else:
        _print_figures(findings.figures)
    if report:
        from rtbci.evaluation.report import write_report

        write_report(report, findings, [path.name for path in files])
        log.info("wrote %s", report)


def inspect(file: File, as_json: AsJson = False, rate: Rate = None) -> None:
    """List a recording's streams and markers."""
    from rtbci.recordings.formats import open_recording
    from rtbci.streams.channels import labels_of

    recording = open_recording(file, rate)
    markers = recording.count_markers()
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
        print(json.dumps({"streams": streams, "markers": markers}))
        return
    for one in recording.streams:
        info = one.info
        pace = f"{info.rate_hz:g} Hz, {one.samples / info.rate_hz:.1f} s" if info.rate_hz else "no stated rate"
        say(f"{info}: {one.samples} samples, {pace}")
        if info.format != "string":
            say(f"  {len(info.channels)} channels: {listed(labels_of(info), 128)}")
    say(f"{markers.total()} markers")
    for text, count in markers.most_common(30):
        say(f"  {count:6}  {text[:100]!r}")
    if len(markers) > 30:
        say(f"  and {len(markers) - 30} more kinds; --json lists them all")


def simulate(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or oddball, speller, reaching or full.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.xdf", help="The recording to write.")],
    overrides: Overrides = None,
) -> None:
    """Make a labelled recording from a scenario."""
    from rtbci.recordings.xdf_writer import save_xdf
    from rtbci.simulation import scenario as scenarios

    if output.exists():
        raise InputError(f'"{output}" exists, and a recording is never overwritten. Choose another name.')
    streams = scenarios.simulate(scenarios.load_scenario(scenario, overrides or ())).streams
    with progress_bar("simulating", sum(stream.samples for stream in streams)) as progress:
        save_xdf(output, streams, progress)
    say(f"wrote {output}")


def keys(name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.key_secret.")]) -> None:
    """Make a CURVE key pair for a service or a client."""
    from rtbci.bus.access import make_keys

    public, secret = make_keys(name)
    say(f"wrote {public}, to share, and {secret}, to keep to yourself")


def schema() -> None:
    """Print the JSON Schema of the events."""
    from rtbci.wire import json_schema

    print(json.dumps(json_schema(), indent=1))
