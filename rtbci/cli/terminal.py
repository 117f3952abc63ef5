"""What the commands share: options, progress, logs and signals."""

import json
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from rtbci.base.errors import printable

ConfigName = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or a preset: p300, clean, erp, motion, full.")
]
Overrides = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key. Repeatable.")]
ModelPath = Annotated[Path | None, typer.Option("--model", metavar="MODEL", help="A file from `rtbci calibrate`.")]
File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Rate = Annotated[
    float | None, typer.Option(min=0.001, max=50_000, metavar="HERTZ", help="For a table that states no rate.")
]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a report.")]
ServerKey = Annotated[Path | None, typer.Option(metavar="FILE.key", help="The service's public key.")]
SecretKey = Annotated[Path | None, typer.Option(metavar="FILE.key_secret", help="This client's secret key.")]

_BEYOND_ASCII = re.compile(r"[^\x00-\x7e]+")
_ENDING_SIGNALS = [signal.SIGINT, signal.SIGTERM]
if sys.platform == "win32":
    _ENDING_SIGNALS.append(signal.SIGBREAK)  # Ctrl-Break, which is also how one program asks another to end


class LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):  # a log on a full disk must not end the service
            sys.stderr.write(f"{prefix}{printable(record.getMessage())}\n")


def say(text: str) -> None:
    print(printable(text), flush=True)


def say_json(text: str, flush: bool = True) -> None:
    """Print JSON with all but ASCII escaped, so that it is the same JSON under any console's code page."""
    print(_BEYOND_ASCII.sub(lambda found: json.dumps(found[0])[1:-1], text), flush=flush)


@contextmanager
def progress_bar(label: str, total: float, shown: bool = True) -> Iterator[Callable[[float], None]]:
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def leave_on_signal() -> None:
    """While nothing is open yet, a signal simply ends the command."""
    for number in _ENDING_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))  # an exception could be swallowed by the compiler


def prepare_for_lsl() -> None:
    """What a command that runs on LSL streams does first."""
    leave_on_signal()
    from rtbci.lsl.library import quieten

    quieten()


def stop_on_signal(stop: threading.Event) -> threading.Event:
    for number in _ENDING_SIGNALS:
        # On another thread: the handler may interrupt one that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def interrupt_on_signal() -> None:
    """Any signal to end acts as Ctrl-C does, so that the command can tidy up."""
    for number in _ENDING_SIGNALS:
        signal.signal(number, signal.default_int_handler)
