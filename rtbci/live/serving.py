"""The live service inside a user's own program."""

import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from rtbci.base.errors import log
from rtbci.base.threads import Worker
from rtbci.engine.config import ConfigSource, load_config
from rtbci.engine.model import ModelSource
from rtbci.engine.model_file import starting_model
from rtbci.events import Event
from rtbci.live.service import Service
from rtbci.lsl.discovery import Discovery
from rtbci.lsl.library import quieten
from rtbci.recordings.recording import Recording


class RunningService:
    """What `serve` returns: a service that runs on threads of its own until it is stopped."""

    def __init__(self, service: Service, stop: threading.Event) -> None:
        self.endpoint: str = service.endpoint
        self._service = service
        self._worker = Worker("rtbci service", lambda _: service.run(), stop, ended=_log_failure)

    @property
    def running(self) -> bool:
        """False once it has been stopped, or has failed."""
        return self._worker.running

    def publish(self, event: Event) -> None:
        """Send and record an event of your own with the service's, such as a `Speller`'s. Does nothing after `stop`."""
        self._service.publish(event)

    def mark(self, marker: str, t: float) -> None:
        """Take a marker without LSL, so that no other program sees it. `t` is on the LSL clock. For one thread."""
        self._service.mark(marker, t)

    def stop(self) -> None:
        """End the service, and close its sockets and files. Raises whatever made it fail, once."""
        self._worker.stop()
        self._worker.wait()
        self._worker.raise_failure()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def _log_failure(worker: Worker) -> None:
    """The service's owner may not call `stop` for a long time."""
    if worker.failure:
        log.error("the service has stopped: %s", worker.failure)


def serve(
    config: ConfigSource,
    model: ModelSource | None = None,
    *,
    learn: str | os.PathLike[str] | None = None,
    record: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    resume_from: Sequence[str | os.PathLike[str] | Recording] = (),
    must_save: bool = True,
    on_private_event: Callable[[Event], None] | None = None,
) -> RunningService:
    """Start the live service of `rtbci run` inside this program. It waits for its LSL streams in the background.

    It shares the interpreter with your code, so heavy Python work beside it delays its decisions.

    Args:
        config: A preset's name such as "p300", the path of a TOML file, or the same tables as a dict.
        model: A `Model` or its path, if a stage needs one.
        learn: Calibrate from labelled markers as they come, starting from `model` or from nothing, and keep the
            model in this file.
        record: Record the raw streams and the events to this XDF file, which must not exist.
        overrides: Changes to the config as for `--set`. With `"publish.endpoint=tcp://127.0.0.1:*"` it takes any port.
        resume_from: With `learn`, the recordings of a calibration that was cut short. Their examples are learned first.
        must_save: If false, it runs even where `learn` and `record` cannot be written, and saves once it can.
        on_private_event: Under `publish.private`, gets the events that are not published. It is called on the
            service's threads, so it must be quick.

    Returns:
        A context manager that stops the service at its end. It has `endpoint` (where to `subscribe`), `running`,
        `mark(marker, t)`, `publish(event)` and `stop()`.

    Raises:
        InputError: At once if the config or the model is wrong, or the port is in use. A later failure, such as a
            stream that does not fit the model, is logged, stops the service, and is raised by `stop`.

    >>> import rtbci
    >>> with rtbci.serve("p300", "me.model", overrides=["publish.endpoint=tcp://127.0.0.1:*"]) as service:
    ...     with rtbci.subscribe(service.endpoint, topics=["status"]) as events:
    ...         print(next(events).state)
    waiting
    """
    settings = load_config(config, overrides)
    record_path, learn_path = (None if path is None else Path(path) for path in (record, learn))
    start = starting_model(model, learn_path)
    quieten()
    stop = threading.Event()
    service = Service(
        settings,
        start,
        stop,
        Discovery(),
        record_path,
        learn_path,
        embedded=True,
        resume_from=[one if isinstance(one, Recording) else _open(Path(one)) for one in resume_from],
        must_save=must_save,
        on_private_event=on_private_event,
    )
    return RunningService(service, stop)


def _open(path: Path) -> Recording:
    from rtbci.recordings.formats.readers import open_recording

    return open_recording(path, None)
