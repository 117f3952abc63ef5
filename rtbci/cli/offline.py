"""Commands that run the pipeline on recordings."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from rtbci.base.errors import InputError, listed, log
from rtbci.base.files import MODEL, check_writable
from rtbci.cli.terminal import AsJson, ConfigName, File, Files, ModelPath, Overrides, Report, progress_bar, say
from rtbci.offline.wording import describe, verdict

Learn = Annotated[
    Path | None,
    typer.Option(
        metavar="MODEL", help="Calibrate from labelled markers as they come, and keep the model in this file."
    ),
]


def _print_figures(figures: Mapping[str, Mapping[str, object]]) -> None:
    for kind, own in figures.items():
        say(kind)
        for name, value in describe(own):
            say(f"  {name:30}{value}")


def calibrate(
    config: ConfigName,
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The model to write.")],
    force: Annotated[bool, typer.Option("--force", help="Write even a model that is no better than chance.")] = False,
    report: Report = None,
    overrides: Overrides = None,
) -> None:
    """Fit every stage that learns, and print cross-validated quality."""
    from rtbci.offline import api

    check_writable(output, *files, Path(config), *([report] if report else []), kind=MODEL)
    with progress_bar("calibrating", 1) as progress:
        model = api.calibrate_quietly(config, files, overrides or (), report, progress)
    _print_figures(model.figures)
    if report:
        say(f"wrote {report}")
    if model.warnings and not force:
        raise InputError(" Also, ".join(model.warnings) + " No model was written; --force writes it anyway.")
    model.save(output)
    say(verdict(model.figures, model.warnings)[1])
    say(f"wrote {output}")


def revert(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model that `--learn` or `rtbci start` has kept.")],
) -> None:
    """Go back to the last model that labels proved, and drop what was learned in use since.

    The file as it was is kept beside it. While a service is learning into the file, use its page or a `revert` marker.
    """
    from rtbci.engine.model import load_model

    stored = load_model(model)
    if not any(fitted.proved for fitted in stored.fitted.values()):
        say(f"{model} holds no earlier model to go back to, and is left as it is.")
        return
    proved = stored.proved()
    proved.save(model)
    _print_figures(proved.figures)
    say(f"{model} is the model from the last calibration or check again.")


def process(
    config: ConfigName,
    file: File,
    model: ModelPath = None,
    learn: Learn = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT", help="Write the cleaned EEG: .fif, .vhdr, .edf or .xdf."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Run the pipeline on a file at full speed; print events as JSON lines."""
    from rtbci.base.encoding import to_line
    from rtbci.offline import api

    # With `-o`, a terminal is spared the `quality` events, which would bury the bar and any warning.
    unshown = "quality" if output and sys.stdout.isatty() else None
    with progress_bar("processing", 1, shown=bool(output) or not sys.stdout.isatty()) as progress:
        for event in api.process(config, file, model, overrides or (), learn=learn, output=output, progress=progress):
            if event.type != unshown:
                sys.stdout.buffer.write(to_line(event).encode() + b"\n")
        sys.stdout.buffer.flush()
    if output:
        log.info("wrote %s", output)


def erp(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write the results.")],
    config: Annotated[str, typer.Option("--config", metavar="CONFIG", help="A TOML file, or a preset.")] = "erp",
    overrides: Overrides = None,
) -> None:
    """Denoise every single trial; write a table, MNE Epochs and a report."""
    from rtbci.offline.erp import api, wording
    from rtbci.offline.erp.files import FILE_NAMES

    with progress_bar("denoising", 1) as progress:
        study = api.write_single_trials(files, output, config, overrides or (), progress)
    say(wording.summary(study))
    for name in study.peaks:
        say(f"{wording.describe_peak(study, name)}:")
        rows = wording.peak_table(study, name)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            say("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    say(f"wrote {listed(FILE_NAMES)} in {output}")


def evaluate(
    config: ConfigName,
    files: Files,
    model: ModelPath = None,
    as_json: AsJson = False,
    report: Report = None,
    overrides: Overrides = None,
) -> None:
    """Score decisions against a recording's labels."""
    from rtbci.offline import api

    with progress_bar("evaluating", 1) as progress:
        figures = api.evaluate(config, files, model, overrides=overrides or (), report=report, progress=progress)
    if as_json:
        print(json.dumps(figures, allow_nan=False))
    else:
        _print_figures(figures)
    if report:
        log.info("wrote %s", report)
