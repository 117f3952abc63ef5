"""The amplifier step: who is there and where the EEG comes from, made into an ordinary config."""

import queue
import secrets
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from rtbci.app.folder import Folder
from rtbci.app.names import REPLAYED, SIMULATED, people_in
from rtbci.app.paradigm import Paradigm
from rtbci.app.sensors import Offer, Sensor, Table, obvious, stream_id
from rtbci.app.settings import changed_keys, overlay, read_settings, without_one_run_keys
from rtbci.base.errors import InputError
from rtbci.base.files import find_toml, read_toml
from rtbci.engine.config import parse_config
from rtbci.lsl.replay import replay
from rtbci.recordings.formats.readers import open_recording
from rtbci.streams.info import StreamInfo
from rtbci.streams.selectors import carries_markers

Source = Literal["streams", "simulated", "replayed"]
MOST_RECORDINGS_OFFERED = 30


class SetupForm(BaseModel):
    """The step's form, as the page sends it."""

    name: str = ""
    source: Source = "streams"
    offers: dict[str, str] = {}  # each role's chosen offer
    answers: dict[str, dict[str, str]] = {}  # by role and key
    recording: str = ""


@dataclass(frozen=True)
class ServicePlan:
    """All that is needed to start the service."""

    source: Source
    title: str
    folder: Folder
    tables: Table  # in effect
    tables_to_save: Table
    replaced_keys: list[str]  # of the saved settings, by --config
    send_streams: Callable[[threading.Event], None] | None = None  # where no device does
    eeg: StreamInfo | None = None  # the header of a device's stream
    # For the simulated person, the markers that do not go onto LSL.
    screen: queue.SimpleQueue[tuple[str, float]] = field(default_factory=queue.SimpleQueue)


def layered_tables(paradigm: type[Paradigm], saved: Table | None, given: Table) -> Table:
    """What was `given` with --config, over what was saved, with the preset's tables for those that neither has."""
    tables = read_toml(find_toml(paradigm.preset, "configs")) | (saved or {})
    if saved is None and not _missing_stages(paradigm, given):
        del tables["stages"]  # nobody has chosen the preset's, and these are a whole pipeline
    tables = overlay(tables, given)
    config = parse_config(tables)
    if missing := _missing_stages(paradigm, tables):
        raise InputError(f"there is no {missing[0]} stage, which {paradigm.name} needs. Add [stages.{missing[0]}].")
    if config.publish.secret_key:
        raise InputError("`start` cannot use publish.secret_key. Use `rtbci run`, and `rtbci present` with its keys.")
    return tables


def _missing_stages(paradigm: type[Paradigm], tables: Table) -> list[str]:
    stages = tables["stages"] if isinstance(tables.get("stages"), dict) else {}
    kinds = [table.get("kind", name) for name, table in stages.items() if isinstance(table, dict)]
    return [kind for kind in paradigm.required_stages if kind not in kinds]


class Setup:
    def __init__(self, paradigm: type[Paradigm], root: Path, config: Path | None) -> None:
        self._paradigm = paradigm
        self._root = root
        self._config = config
        self.streams: Sequence[StreamInfo] = ()
        self.name = ""
        self._saved: Table | None = None
        self._tables = layered_tables(paradigm, None, self._given())
        self._folders: dict[Path, Folder] = {}  # each may hold something that could not be saved yet
        self._people: list[str] = []
        self._recordings: list[str] = []

    def choose_person(self, name: str | None = None) -> None:
        """Take up what this person, or else the latest, chose last time."""
        self._people = people_in(self._root, self._paradigm.name)
        folder = self._folder(next(iter(self._people), "") if name is None else name)
        self.name = folder.name
        self._saved = self._saved_in(folder)
        self._tables = layered_tables(self._paradigm, self._saved, self._given())
        newest_first = sorted(folder.path.glob("*.xdf"), reverse=True)
        self._recordings = [str(path) for path in newest_first[:MOST_RECORDINGS_OFFERED]]

    def view(self) -> dict[str, Any]:
        sensors = []
        for sensor in self._paradigm.sensors:
            offers = self._offers(sensor, self.streams)
            chosen = obvious(offers)
            about = {"role": sensor.role, "title": sensor.title, "absent": sensor.absent}
            shown = [offer.view() for offer in offers]
            sensors.append(about | {"offers": shown, "obvious": chosen and stream_id(chosen.stream)})
        people = [name for name in self._people if name]
        return {"name": self.name, "people": people, "sensors": sensors, "recordings": self._recordings}

    def plan(self, form: SetupForm) -> ServicePlan:
        """Raises `InputError` for a choice that cannot work."""
        self.choose_person(form.name)
        if form.source == "simulated":
            return self._plan_simulation(form)
        if form.source == "replayed":
            return self._plan_replay(form)
        streams = dict(self._tables.get("streams", {}))
        chosen = {}
        for sensor in self._paradigm.sensors:
            offers = {stream_id(offer.stream): offer for offer in self._offers(sensor, self.streams)}
            if (offer := offers.get(form.offers.get(sensor.role, ""))) is None:
                raise InputError(f"choose the {sensor.title.lower()} from those in sight.")
            streams |= sensor.tables(offer, form.answers.get(sensor.role, {}))
            chosen[sensor.role] = offer
        streams = {role: table for role, table in streams.items() if table != {}}
        plan = self._plan("streams", chosen["eeg"].title, self._folder(form.name), self._saved, streams)
        return replace(plan, eeg=chosen["eeg"].stream)

    def _plan(self, source: Source, title: str, folder: Folder, saved: Table | None, streams: Table) -> ServicePlan:
        given = self._given()
        tables = layered_tables(self._paradigm, saved, given) | {"streams": streams}
        to_save = layered_tables(self._paradigm, saved, without_one_run_keys(given))
        replaced_keys = list(changed_keys(saved or {}, to_save))
        return ServicePlan(source, title, folder, tables, to_save | {"streams": streams}, replaced_keys)

    def _plan_simulation(self, form: SetupForm) -> ServicePlan:
        """It has the person's settings and its own, of which the newer win."""
        folder = self._folder(form.name, SIMULATED)
        saved = None
        for one in sorted([self._folder(form.name), folder], key=Folder.config_saved_at):
            if tables := self._saved_in(one):
                saved = overlay(saved or {}, tables)
        plan = self._plan("simulated", "Simulated person", folder, saved, dict(self._paradigm.simulated_streams))
        return replace(plan, send_streams=partial(self._paradigm.simulate, screen=plan.screen))

    def _plan_replay(self, form: SetupForm) -> ServicePlan:
        if not (typed := form.recording.strip().strip('"')):
            raise InputError("give the path of the recording to replay.")
        recording = open_recording(Path(typed).expanduser(), None)
        source_id = f"replay-{secrets.token_hex(3)}"
        # The amplifier that it was made with may be in sight too.
        played = [replace(one, info=replace(one.info, source_id=source_id, hostname="")) for one in recording.streams]
        headers = list(dict.fromkeys(one.info for one in played))
        streams = Table()
        for sensor in self._paradigm.sensors:
            if (offer := obvious(self._offers(sensor, headers))) is None:
                raise InputError(
                    f'"{typed}" has no one stream that is plainly the {sensor.title.lower()}. '
                    "List them with `rtbci inspect`, and name one in the file for --config."
                )
            defaults = {question.key: question.default for question in offer.questions}
            tables = sensor.tables(offer, defaults)
            streams |= {role: table | {"source_id": source_id} for role, table in tables.items() if table}
        if markers := [one for one in played if carries_markers(one.info)]:
            busiest = max(markers, key=lambda one: one.samples).info
            streams["markers"] = {"name": busiest.name, "type": busiest.type, "source_id": source_id}

        def send_streams(stop: threading.Event) -> None:
            replay(replace(recording, streams=played), stop)

        plan = self._plan("replayed", Path(typed).name, self._folder(form.name, REPLAYED), self._saved, streams)
        self._saved_in(plan.folder)  # once read, it may be replaced without a copy
        return replace(plan, send_streams=send_streams)

    def _given(self) -> Table:
        return read_settings(self._config) if self._config else {}

    def _saved_in(self, folder: Folder) -> Table | None:
        return folder.load_config(lambda saved: layered_tables(self._paradigm, saved, {}))

    def _offers(self, sensor: Sensor, streams: Sequence[StreamInfo]) -> list[Offer]:
        return sensor.offers(streams, self._tables.get("streams", {}).get(sensor.role, {}))

    def _folder(self, name: str, subfolder: str = "") -> Folder:
        folder = Folder(self._root, name, self._paradigm.name, subfolder)
        return self._folders.setdefault(folder.path, folder)
