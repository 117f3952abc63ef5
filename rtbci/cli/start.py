"""`rtbci start`."""

import threading
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.pages import NoBrowser, Port
from rtbci.cli.terminal import Overrides, leave_on_signal, stop_on_signal


class Paradigm(StrEnum):
    speller = "speller"
    oddball = "oddball"
    motion = "motion"


def start(
    paradigm: Paradigm,
    folder: Annotated[Path, typer.Option(metavar="DIR", help="Where everything is kept.")] = Path("~/rtbci-data"),
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Begin from this config.")] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use a simulated person.")] = False,
    port: Port = 8052,
    no_browser: NoBrowser = False,
    overrides: Overrides = None,
) -> None:
    """Go from the amplifier to decisions, in one page."""
    leave_on_signal()
    from rtbci.lsl.library import quieten

    quieten()
    from rtbci.app.launch import run_start

    run_start(
        paradigm.value,
        folder,
        stop_on_signal(threading.Event()),
        port=port,
        browser=not no_browser,
        config=config,
        simulate=simulate,
        overrides=overrides or (),
    )
