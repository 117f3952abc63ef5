"""Makes a report in another process, where drawing it cannot hold up a decision."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from html import escape
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired

from rtbci.app.connection import MARKER_STREAM, Connection
from rtbci.app.folder import SCRATCH_PREFIX, Folder
from rtbci.app.inbox import Inbox
from rtbci.base.errors import InputError, log
from rtbci.base.threads import Worker

NICENESS = 15
_REPORT = "report.html"  # as `rtbci erp` names it
_CONDITIONS = '--set=markers.conditions={nontarget = ["nontarget"], target = ["target"]}'
_NOTE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>rtbci report</title>
<meta name="viewport" content="width=device-width,initial-scale=1">{refresh}
<body style="font: 20px/1.5 system-ui, sans-serif; max-width: 36rem; margin: 20vh auto; padding: 1rem"><p>{text}</p>"""


class Reporter:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._failure = ""
        self._worker: Worker | None = None
        self._html = ""  # the newest report
        self.available = False

    def show_saved(self, folder: Folder) -> None:
        """Show this folder's report from now on."""
        self.close()
        self._failure = ""
        self._html = folder.load_report() or ""
        self.available = bool(self._html)

    def make(self, connection: Connection) -> None:
        """Of the calibration. The model that this makes is thrown away: the service keeps its own."""
        folder = connection.plan.folder

        def arguments(recordings: list[Path], scratch: Path) -> list[str | Path]:
            outputs = "--report", scratch / _REPORT, "-o", scratch / "unused.model"
            return ["calibrate", folder.config, *recordings, "--force", *outputs]

        self._start(connection, folder.recordings_in_use, arguments, {_REPORT: folder.report}, gives_way=True)

    def make_single_trials(self, connection: Connection, recordings: list[Path]) -> None:
        """All that `rtbci erp` writes, named after the first recording."""
        folder = connection.plan.folder

        def arguments(recordings: list[Path], scratch: Path) -> list[str | Path]:
            return ["erp", *recordings, "--config", folder.config, "-o", scratch, _CONDITIONS]

        names = _REPORT, "trials.csv", "trials-epo.fif", "plain-epo.fif"
        places = {name: folder.path / f"{recordings[0].stem}-{name}" for name in names}
        self._start(connection, recordings, arguments, places, gives_way=False)  # no stimuli run, and someone waits

    def _start(
        self,
        connection: Connection,
        recordings: list[Path],
        arguments: Callable[[list[Path], Path], list[str | Path]],
        places: dict[str, Path],
        gives_way: bool,
    ) -> None:
        """Run a command, and save the files that it leaves in a scratch folder at their `places`."""
        self.close()
        folder = connection.plan.folder
        settings = [f"--set={override}" for override in connection.overrides]
        if connection.resumed:  # the stream had another id before the crash
            settings.append(f'--set=streams.markers={{name = "{MARKER_STREAM}"}}')
        if not (recordings := [path for path in recordings if path.exists()]):
            self._failure = "the EEG could not be recorded."
            return

        def work(stop: threading.Event) -> None:
            with tempfile.TemporaryDirectory(
                prefix=SCRATCH_PREFIX, dir=folder.path, ignore_cleanup_errors=True
            ) as name:
                _run([*map(str, arguments(recordings, Path(name))), *settings], gives_way, stop)
                if not stop.is_set():
                    contents = {place: Path(name, file).read_bytes() for file, place in places.items()}
                    self._inbox.post(partial(self._keep, folder, contents, places[_REPORT]))

        self._worker = self._inbox.spawn("report", work, self._ended)
        self._failure = ""
        self.available = True

    def _keep(self, folder: Folder, contents: dict[Path, bytes], report: Path) -> None:
        if self._worker:  # or another person may be there by now
            self._html = contents[report].decode()
            for path, content in contents.items():
                folder.save(path, content)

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
        return self._html or _NOTE.format(refresh="", text="There is a report once a calibration has ended.")

    def close(self) -> None:
        if worker := self._worker:
            self._worker = None
            worker.stop()
            worker.wait(1)


def _run(arguments: list[str], gives_way: bool, stop: threading.Event) -> None:
    """An rtbci command, at a low priority if it `gives_way`."""
    command = [sys.executable, "-m", "rtbci", *arguments]
    idle_on_windows = getattr(subprocess, "IDLE_PRIORITY_CLASS", 0) if gives_way else 0
    in_utf8 = os.environ | {"PYTHONIOENCODING": "utf-8"}
    with Popen(command, stdout=DEVNULL, stderr=PIPE, creationflags=idle_on_windows, env=in_utf8) as child:
        if sys.platform != "win32" and gives_way:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, child.pid, NICENESS)
        while child.returncode is None and not stop.is_set():
            with suppress(TimeoutExpired):
                messages = child.communicate(timeout=0.1)[1].decode(errors="replace")
        if child.returncode:
            raise InputError(messages.strip().rpartition("\n")[2].removeprefix("error: "))
        child.kill()  # if it was stopped
