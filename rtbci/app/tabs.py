"""The open tabs: one runs the stimuli and may act, and the others watch."""

import time
from typing import Any

from rtbci.app.setup import SetupForm
from rtbci.app.workflow import WorkflowController
from rtbci.base.errors import InputError, log
from rtbci.events import Event, Preview
from rtbci.web.monitor import for_page
from rtbci.web.present import check_stamp
from rtbci.web.server import Tab

HEARTBEAT_S = 0.4
_URGENT = ("selection", "movement", "rp")  # the page hears of these at once, and of the rest at the next redraw


class _PageMessage(SetupForm):
    """What a tab sends. "connect" has the form's fields, and "person" and "command" have its `name`."""

    action: str
    key: str = ""  # of the control to "adjust"
    value: bool | float | str = 0
    board: dict[str, str] = {}  # the settings for "open_board"
    request: str = ""  # what a script may "ask"; the rest is for that too
    number: int = 0
    block: int = 0
    t: float | None = None


class BrowserTabs:
    """Only the inbox's thread may use it."""

    def __init__(self, workflow: WorkflowController) -> None:
        self._workflow = workflow
        self._tabs: list[Tab] = []  # the first is in charge
        self._sent: dict[str, Any] | None = None
        self._sent_s = 0.0

    def opened(self, tab: Tab) -> None:
        self._tabs.append(tab)
        self._sent = None
        self.refresh()

    def closed(self, tab: Tab) -> None:
        if tab is self._tabs[0]:
            self._workflow.halt("paused")  # nothing may flash by surprise in the next tab
        self._tabs.remove(tab)
        self._sent = None
        self.refresh()

    def heard(self, tab: Tab, text: str) -> None:
        try:
            message = _PageMessage.model_validate_json(text)
            if message.action == "ask":
                self._answer(tab, message)
            elif tab is self._tabs[0] or self._any_tab_may(message):
                self._workflow.error = ""
                self._act(tab, message)
        except InputError as error:
            self._workflow.error = str(error)
        except ValueError as error:
            log.warning("the page sent something that makes no sense, and it is ignored: %s", error)
        self.refresh()

    def show(self, event: Event) -> None:
        if isinstance(event, Preview) and self._workflow.step == "electrodes":
            for tab in self._tabs:
                tab.send({"preview": for_page(event)})
        elif event.type in _URGENT:
            self.refresh()

    def refresh(self) -> None:
        """Tell the tabs of any change, or else now and then that all is as it was."""
        self._workflow.update(has_screen=bool(self._tabs))
        view = self._workflow.view()
        now_s = time.monotonic()
        if view != self._sent or now_s > self._sent_s + HEARTBEAT_S:
            for place, tab in enumerate(self._tabs):
                tab.send({"state": view | {"watching": place > 0}} if view != self._sent else {})
            self._sent, self._sent_s = view, now_s

    def _any_tab_may(self, message: _PageMessage) -> bool:
        if message.action == "command" and self._workflow.paradigm:
            return message.name in self._workflow.paradigm.commands_of_any_tab
        return message.action in ("take_over", "pause", "stop")

    def _answer(self, tab: Tab, ask: _PageMessage) -> None:
        workflow = self._workflow
        reply = {"number": ask.number, "halted": True}
        is_current = workflow.running and ask.block == workflow.block and tab is self._tabs[0]
        try:
            if workflow.paradigm and is_current:
                t = None if ask.t is None else check_stamp(ask.t)
                reply = {"number": ask.number, "answer": workflow.paradigm.answer(ask.request, t)}
        except (InputError, ValueError):
            workflow.halt("paused")
            raise
        finally:
            self.refresh()  # first, so that the script has drawn what the answer speaks of
            tab.send(reply)

    def _act(self, tab: Tab, message: _PageMessage) -> None:
        workflow = self._workflow
        match message.action:
            case "connect":
                workflow.connect(message)
            case "open_board" if workflow.step == "amplifier":
                workflow.board.open(message.board)
            case "person":
                workflow.setup.choose_person(message.name)
            case "command" if workflow.paradigm:
                workflow.paradigm.command(message.name)
            case "adjust" if workflow.paradigm:
                control = next((one for one in workflow.paradigm.controls() if one.key == message.key), None)
                if control is None or not control.allows(message.value):
                    raise ValueError(f"{message.key!r} cannot be {message.value}")
                workflow.paradigm.adjust(message.key, type(control.value)(message.value))
            case "private":
                workflow.set_private(message.value is True)
            case "limit_recordings":
                workflow.limit_recordings(float(message.value))
            case "delete_recordings" if workflow.connection:
                workflow.connection.plan.folder.delete_recordings()
            case "tighten" if workflow.connection:
                workflow.connection.plan.folder.tighten()
            case "take_over":
                workflow.halt("paused")
                self._tabs.sort(key=lambda one: one is not tab)
                self._sent = None
            case "amplifier":
                workflow.choose_amplifier()
                workflow.setup.choose_person(workflow.setup.name)
            case "electrodes" if workflow.connection:
                workflow.step = "electrodes"
            case "pause" | "stop":
                workflow.halt("paused" if message.action == "pause" else "stopped")
            case "revert":
                workflow.revert()
            case "new_block":
                workflow.end_block()
            case "go_on":
                workflow.resume()
            case "calibrate" | "check" | "use" as activity:
                workflow.begin(activity)
            case _:
                raise ValueError(f"{message.action!r} cannot be done now")
