"""Puts `rtbci start` together: the server, the marker stream, the steps and the monitor, on one thread's inbox."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from rtbci.app.folder import make_root
from rtbci.app.inbox import Inbox
from rtbci.app.paradigm import Paradigm
from rtbci.app.setup import Choice, Setup, read_tables
from rtbci.app.tabs import BrowserTabs
from rtbci.app.workflow import WorkflowController
from rtbci.base.errors import InputError
from rtbci.engine.config import load_config
from rtbci.events import Event
from rtbci.lsl.library import local_clock
from rtbci.web.monitor import MonitorFeed
from rtbci.web.present import open_marker_outlet
from rtbci.web.server import PageServer

_URGENT = ("selection", "movement", "rp")  # the page hears of these at once, and of the rest at the next redraw


@contextmanager
def assemble(
    kind: type[Paradigm],
    server: PageServer,
    folder: Path,
    config: Path | None,
    overrides: Sequence[str],
    simulate: bool,
) -> Iterator[Callable[[], None]]:
    """Adds the routes to `server`, and gives the function that does a moment's work. Call that again and again."""
    load_config(read_tables(kind, config), overrides)  # what is wrong with these ends the command
    inbox = Inbox()
    setup, monitor = Setup(kind, make_root(folder), config), MonitorFeed(server, "")

    def heard(event: Event) -> None:
        monitor.hear(event)
        desk.show(event)
        if event.type in _URGENT:
            desk.refresh()

    markers = open_marker_outlet("rtbci-start", f"start-{secrets.token_hex(4)}")
    guide = WorkflowController(kind, setup, markers, overrides, inbox, heard)
    desk = BrowserTabs(guide)
    server.add_file("/monitor", "monitor.html")
    server.add_document("/report", guide.reporter.html)
    server.add_post("/clock", lambda _: {"t": local_clock()})
    server.add_socket(
        "/socket",
        opened=lambda tab: inbox.post(partial(desk.opened, tab)),
        heard=lambda tab, text: inbox.post(partial(desk.heard, tab, text)),
        closed=lambda tab: inbox.post(partial(desk.closed, tab)),
    )

    def work() -> None:
        inbox.work_for(kind.redraw_every_s)
        desk.refresh()
        monitor.endpoint = guide.connection.endpoint if guide.connection else ""
        monitor.send()

    with closing(markers), closing(guide):
        guide.choose_amplifier()
        try:
            setup.choose_person()
            if simulate:
                guide.connect(Choice(source="simulated"))
        except InputError as error:
            guide.error = str(error)
        yield work
