"""A worker process: it reads one task a line on stdin, and writes one outcome a line on stdout."""

import gc
import logging
import os
import signal
import site
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtbci.base.errors import InputError, log
from rtbci.offline.batch.messages import PACKAGE, FileState, RowOutcome, RowTask, code_digest, file_state

_LIBRARY_FOLDERS = sys.prefix, sys.base_prefix, site.getusersitepackages(), str(PACKAGE), "/proc", "/sys"


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


class _FilesRead:
    """Notes each file that is opened. A recording may bring others with it, and so may a user's stage."""

    def __init__(self) -> None:
        self.states: dict[str, FileState | None] = {}
        sys.addaudithook(self._audit)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, _, flags = arguments
            if isinstance(path, str | os.PathLike) and not flags & (os.O_WRONLY | os.O_RDWR):
                self._note(Path(path).absolute())

    def _note(self, path: Path) -> None:
        if "__pycache__" not in path.parts and not any(path.is_relative_to(one) for one in _LIBRARY_FOLDERS):
            self.states.setdefault(str(path), file_state(path))

    def collect(self) -> dict[str, FileState]:
        """The users' files and modules that were read since the last call, as they were then."""
        for module in list(sys.modules.values()):
            if source := getattr(module, "__dict__", {}).get("__file__"):
                self._note(Path(source))
        states, self.states = self.states, {}
        return {path: state for path, state in states.items() if state and Path(path).is_file()}


def _calibrate_and_evaluate(task: RowTask, outcome: RowOutcome) -> None:
    from rtbci.engine.config import parse_config
    from rtbci.offline.api import calibrate, evaluate_in_full

    if task.code != code_digest():
        raise InputError("this worker has another version of rtbci than the batch. Install the same one everywhere.")
    with suppress(OSError):  # a cluster's machine may lack it, and few configs need it
        os.chdir(task.working_folder)
    config, model = parse_config(task.tables, Path(task.config_folder)), None
    if task.train:
        model = calibrate(config, task.train)
        outcome.calibration = model.figures
    findings = evaluate_in_full(config, task.test, model)
    if findings.seen_in_calibration:
        raise InputError(findings.seen_in_calibration[0])
    outcome.evaluation = findings.figures


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the batch ends its workers
    gc.set_threshold(50_000)
    answers = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # whatever a stage prints must not be taken for an answer
    warnings, files_read = _Warnings(), _FilesRead()
    log.addHandler(warnings)
    for line in sys.stdin:
        outcome = RowOutcome()
        try:
            _calibrate_and_evaluate(RowTask.from_json(line), outcome)
        except InputError as error:
            outcome.error = str(error)
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            outcome.error = f"{type(error).__name__}: {error} (at line {where.lineno} of {where.filename})."
            outcome.crashed = True
        outcome.warnings, warnings.messages = list(dict.fromkeys(warnings.messages)), []
        outcome.files_read = files_read.collect()
        try:
            print(outcome.to_json(), file=answers, flush=True)
        except OSError:  # the batch has gone
            os._exit(1)


if __name__ == "__main__":
    main()
