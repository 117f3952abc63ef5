"""`rtbci demo`: a simulated person, real LSL, the real service, and a client that prints what it gets.

Straight after an install no kernel is compiled yet. The first part of the demo needs few of them, so it begins as soon
as those are there, and other processes compile the rest while it plays.
"""

import logging
import sys
import tempfile
import threading
from pathlib import Path

from rtbci.base.errors import log
from rtbci.cli.demo import first_kernels
from rtbci.cli.terminal import leave_on_signal, say, stop_on_signal
from rtbci.kernels import ahead

__all__: list[str] = []


def run_demo(web: bool, browser: bool) -> None:
    leave_on_signal()
    log.info("Loading the kernels; the first start compiles them.")
    with ahead.workers(first_kernels.TO_START, first_kernels.TO_DECIDE), tempfile.TemporaryDirectory() as folder:
        from rtbci.lsl.library import confine

        confine(Path(folder))
        names = ahead.import_deferred()
        if web:
            ahead.compile_backwards(names)
            _open_page(Path(folder), browser)
        else:
            _play_parts()


def _play_parts() -> None:
    from rtbci.cli.demo import parts, running

    log.addFilter(_is_worth_showing)
    stop = stop_on_signal(threading.Event())
    try:
        results = [parts.detect_targets(stop)]
        running.compile_kernels(ahead.import_deferred(), stop)
        model = parts.calibrate_every_stage()
        results += [parts.type_text(model, stop), parts.reach(model, stop)]
    except running.Interrupted:
        return
    say("")
    for result in results:
        for line in result.summary:
            say(line)
    if faults := [result.fault for result in results if result.fault]:
        sys.exit(f"error: the demo failed: {'; '.join(faults)}. If this machine was very busy, try again.")
    say("The demo worked. Next: `rtbci start speller --simulate`, or the same with your amplifier.")


def _is_worth_showing(record: logging.LogRecord) -> bool:
    """The service would report the end of each part as lost streams."""
    return Path(record.pathname).parent == Path(__file__).parent or record.levelno >= logging.ERROR


def _open_page(folder: Path, browser: bool) -> None:
    from rtbci.app.launch import run_start

    stop = stop_on_signal(threading.Event())
    anywhere = ["publish.endpoint=tcp://127.0.0.1:*"]
    log.info("The person is simulated, and nothing is kept. Ctrl-C ends the demo.")
    run_start("speller", folder / "data", stop, port=0, browser=browser, simulate=True, overrides=anywhere)
