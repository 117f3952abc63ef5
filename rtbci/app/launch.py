"""Starts `rtbci start`. It takes its port before the slow imports, so that a browser that comes early only waits."""

import pkgutil
import threading
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rtbci.web.server import PageServer

PARADIGMS = {
    "speller": "rtbci.app.speller:Spelling",
    "oddball": "rtbci.app.oddball:Oddball",
    "motion": "rtbci.app.motion:Moving",
}


def run_start(
    name: str,
    folder: Path,
    stop: threading.Event,
    port: int,
    browser: bool,
    config: Path | None = None,
    simulate: bool = False,
    overrides: Sequence[str] = (),
) -> None:
    """Serve the page of the paradigm `name` until `stop` is set. `overrides` go to the service, and are not saved."""
    with closing(PageServer(port, "start/start.html")) as server:
        from rtbci.app.assembly import assemble

        kind = pkgutil.resolve_name(PARADIGMS[name])
        with assemble(kind, server, folder, config, overrides, simulate) as work, server.running(name, browser, stop):
            while not stop.is_set():
                work()
