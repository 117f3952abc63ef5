"""Makes the calibration's report in another process, where drawing it cannot hold up a decision."""

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import partial
from html import escape
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired

from rtbci.app.connection import Connection
from rtbci.app.inbox import Inbox
from rtbci.base.errors import InputError, log
from rtbci.base.files import read_text
from rtbci.base.threads import Worker

NICENESS = 15
_NOTE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>rtbci report</title>
<meta name="viewport" content="width=device-width,initial-scale=1">{refresh}
<body style="font: 20px/1.5 system-ui, sans-serif; max-width: 36rem; margin: 20vh auto; padding: 1rem"><p>{text}</p>"""


class Reporter:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._failure = ""
        self._worker: Worker | None = None
        self._path: Path | None = None
        self.available = False

    def show_file(self, path: Path) -> None:
        """Show the report at `path` from now on."""
        self._path = path
        self._failure = ""
        self.available = path.is_file()

    def make(self, connection: Connection) -> None:
        self.close()
        folder = connection.plan.folder
        settings = [f"--set={override}" for override in connection.overrides]
        arguments = [folder.config, connection.recording, "--force", "--report", folder.report, *settings]
        work = partial(_calibrate, [str(one) for one in arguments], folder.path)
        self._worker = self._inbox.spawn("report", work, self._ended)
        self._failure = ""
        self.available = True

    def _ended(self, failure: BaseException | None) -> None:
        self._worker = None
        self._failure = str(failure or "")
        if failure:
            log.warning("no report could be made: %s", failure)

    def html(self) -> str:
        """For the server's thread."""
        if self._worker:
            return _NOTE.format(refresh='<meta http-equiv="refresh" content="2">', text="The report is being made…")
        if self._failure:
            return _NOTE.format(refresh="", text=escape(f"No report could be made: {self._failure}"))
        if self._path and self._path.is_file():
            return read_text(self._path)
        return _NOTE.format(refresh="", text="There is a report once a calibration has ended.")

    def close(self) -> None:
        if worker := self._worker:
            self._worker = None
            worker.stop()
            worker.wait(1)


def _calibrate(arguments: list[str], folder: Path, stop: threading.Event) -> None:
    """The model that this makes is thrown away: the service keeps its own."""
    with tempfile.TemporaryDirectory(prefix=".report-", dir=folder, ignore_cleanup_errors=True) as scratch:
        command = [sys.executable, "-m", "rtbci", "calibrate", *arguments, "-o", str(Path(scratch, "unused.model"))]
        idle_on_windows = getattr(subprocess, "IDLE_PRIORITY_CLASS", 0)
        in_utf8 = os.environ | {"PYTHONIOENCODING": "utf-8"}
        with Popen(command, stdout=DEVNULL, stderr=PIPE, creationflags=idle_on_windows, env=in_utf8) as child:
            if sys.platform != "win32":
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, child.pid, NICENESS)
            while child.returncode is None and not stop.is_set():
                with suppress(TimeoutExpired):
                    messages = child.communicate(timeout=0.1)[1].decode(errors="replace")
            if child.returncode:
                raise InputError(messages.strip().rpartition("\n")[2].removeprefix("error: "))
            child.kill()  # if it was stopped
