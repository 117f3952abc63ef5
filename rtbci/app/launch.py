"""Puts `rtbci start` together: the server, the marker stream, the steps and the monitor, on one thread's inbox."""

import pkgutil
import secrets
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from rtbci.base.errors import InputError, log
from rtbci.web.server import PageServer

PARADIGMS = {
    "speller": "rtbci.app.speller:SpellerParadigm",
    "oddball": "rtbci.app.oddball:OddballParadigm",
    "motion": "rtbci.app.motion:MotionParadigm",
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
    with ExitStack() as resources:
        # The port is taken before the slow imports, so that a browser that comes early only waits.
        server = resources.enter_context(closing(PageServer(port, "start/start.html")))
        from rtbci.app.connection import MARKER_STREAM
        from rtbci.app.folder import make_root
        from rtbci.app.inbox import Inbox
        from rtbci.app.settings import read_settings
        from rtbci.app.setup import Setup, SetupForm, layered_tables
        from rtbci.app.tabs import BrowserTabs
        from rtbci.app.workflow import WorkflowController
        from rtbci.engine.config import load_config
        from rtbci.web.monitor import MonitorFeed
        from rtbci.web.present import open_markers

        paradigm_type = pkgutil.resolve_name(PARADIGMS[name])
        given = read_settings(config) if config else {}
        load_config(layered_tables(paradigm_type, None, given), overrides)  # what is wrong with these ends the command
        inbox = Inbox()
        setup = Setup(paradigm_type, make_root(folder.expanduser()), config)
        markers = resources.enter_context(closing(open_markers(server, MARKER_STREAM, f"start-{secrets.token_hex(4)}")))
        workflow = resources.enter_context(closing(WorkflowController(paradigm_type, setup, markers, overrides, inbox)))
        workflow.refuses_other_users = server.refuses_other_users
        tabs = BrowserTabs(workflow)
        monitor = MonitorFeed(server, "")
        workflow.listeners += monitor.hear, tabs.show
        server.add_file("/monitor", "monitor.html")
        server.add_document("/report", workflow.reporter.html)
        server.add_socket(
            "/socket",
            opened=lambda tab: inbox.post(partial(tabs.opened, tab)),
            heard=lambda tab, text: inbox.post(partial(tabs.heard, tab, text)),
            closed=lambda tab: inbox.post(partial(tabs.closed, tab)),
        )
        workflow.choose_amplifier()
        try:
            setup.choose_person()
            if simulate:
                workflow.connect(SetupForm(source="simulated"))
        except InputError as error:
            workflow.error = str(error)
            log.warning("%s", error)
        with server.running(name, browser, stop):
            while not stop.is_set():
                inbox.work_for(paradigm_type.redraw_every_s)
                tabs.refresh()
                monitor.endpoint = workflow.connection.endpoint if workflow.connection else ""
                monitor.send()
