"""The open tabs: one runs the stimuli and may act, and the others watch."""

import time
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter

from rtbci.app.paradigm import Activity
from rtbci.app.setup import Choice
from rtbci.app.workflow import WorkflowController
from rtbci.base.errors import InputError, log
from rtbci.events import Event, Preview
from rtbci.web.monitor import for_page
from rtbci.web.server import Tab

HEARTBEAT_S = 0.4
_URGENT = ("selection", "movement", "rp")  # the page hears of these at once, and of the rest at the next redraw


class _Move(BaseModel):
    action: Literal["take_over", "amplifier", "electrodes", "pause", "stop", "go_on", "new_turn"] | Activity


class _Named(BaseModel):
    action: Literal["person", "command"]
    name: str


class _Connect(Choice):
    action: Literal["connect"]


class _Adjust(BaseModel):
    action: Literal["adjust"]
    key: str
    value: bool | float


class _Ask(BaseModel):
    action: Literal["ask"]
    number: int
    turn: int
    request: str
    fields: dict[str, Any] = {}


_Message = _Move | _Named | _Connect | _Adjust | _Ask
_PARSER = TypeAdapter[_Message](Annotated[_Message, Field(discriminator="action")])


class BrowserTabs:
    """Only the inbox's thread may use it."""

    def __init__(self, guide: WorkflowController) -> None:
        self._guide = guide
        self._tabs: list[Tab] = []  # the first is in charge
        self._sent: dict[str, Any] | None = None
        self._sent_s = 0.0

    def opened(self, tab: Tab) -> None:
        self._tabs.append(tab)
        self._sent = None
        self.refresh()

    def closed(self, tab: Tab) -> None:
        if tab is self._tabs[0]:
            self._guide.halt("paused")  # nothing may flash by surprise in the next tab
        self._tabs.remove(tab)
        self._sent = None
        self.refresh()

    def heard(self, tab: Tab, text: str) -> None:
        try:
            message = _PARSER.validate_json(text)
            if isinstance(message, _Ask):
                self._answer(tab, message)
            elif tab is self._tabs[0] or message.action in ("take_over", "pause", "stop"):
                self._guide.error = ""
                self._act(tab, message)
        except InputError as error:
            self._guide.error = str(error)
        except ValueError as error:
            log.warning("the page sent something that makes no sense, and it is ignored: %s", error)
        self.refresh()

    def show(self, event: Event) -> None:
        if isinstance(event, Preview) and self._guide.step == "electrodes":
            for tab in self._tabs:
                tab.send({"preview": for_page(event)})
        elif event.type in _URGENT:
            self.refresh()

    def refresh(self) -> None:
        """Tell the tabs of any change, or else now and then that all is as it was."""
        self._guide.update(has_screen=bool(self._tabs))
        view, now_s = self._guide.view(), time.monotonic()
        if view != self._sent or now_s > self._sent_s + HEARTBEAT_S:
            for place, tab in enumerate(self._tabs):
                tab.send({"state": view | {"watching": place > 0}} if view != self._sent else {})
            self._sent, self._sent_s = view, now_s

    def _answer(self, tab: Tab, ask: _Ask) -> None:
        guide, reply = self._guide, {"number": ask.number, "halted": True}
        try:
            if guide.paradigm and guide.running and ask.turn == guide.turn and tab is self._tabs[0]:
                reply = {"number": ask.number, "answer": guide.paradigm.answer(ask.request, ask.fields)}
        except (InputError, ValueError):
            guide.halt("paused")
            raise
        finally:
            self.refresh()  # first, so that the script has drawn what the answer speaks of
            tab.send(reply)

    def _act(self, tab: Tab, message: _Move | _Named | _Connect | _Adjust) -> None:
        guide, paradigm = self._guide, self._guide.paradigm
        match message:
            case _Connect():
                guide.connect(message)
            case _Named(action="person"):
                guide.setup.choose_person(message.name)
            case _Named() if paradigm:
                paradigm.command(message.name)
            case _Adjust() if paradigm:
                control = next((one for one in paradigm.controls() if one.key == message.key), None)
                if control is None or not control.least <= message.value <= control.most:
                    raise ValueError(f"{message.key!r} cannot be {message.value}")
                paradigm.adjust(message.key, type(control.value)(message.value))
            case _Move(action="take_over"):
                guide.halt("paused")
                self._tabs.sort(key=lambda one: one is not tab)
                self._sent = None
            case _Move(action="amplifier"):
                guide.choose_amplifier()
                guide.setup.choose_person(guide.setup.name)
            case _Move(action="electrodes"):
                guide.check_electrodes()
            case _Move(action="pause"):
                guide.halt("paused")
            case _Move(action="stop"):
                guide.halt("stopped")
            case _Move(action="new_turn"):
                guide.end_turn()
            case _Move(action="go_on"):
                guide.go_on()
            case _Move(action="calibrate" | "check" | "use" as activity):
                guide.begin(activity)
