"""The amplifier step: who is there and where the EEG comes from, made into an ordinary config."""

import secrets
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from rtbci.app.folder import REPLAYED, SIMULATED, Folder, people_in
from rtbci.app.paradigm import Paradigm
from rtbci.app.sensors import Offer, Sensor, Table, obvious, stream_id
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
    tables: Table
    send_streams: Callable[[threading.Event], None] | None = None  # where no device does
    eeg: StreamInfo | None = None  # the header of a device's stream


def read_tables(paradigm: type[Paradigm], path: Path | None) -> Table:
    """A config's tables, with the preset's for those that it leaves out. They hold no relative path."""
    tables = read_toml(find_toml(paradigm.preset, "configs"))
    if path:
        tables |= read_toml(path)
    config = parse_config(tables, path.parent if path else Path())
    if missing := [kind for kind in paradigm.required_stages if kind not in [stage.kind for stage in config.stages]]:
        raise InputError(f'"{path}" has no {missing[0]} stage, which {paradigm.name} needs. Add [stages.{missing[0]}].')
    if config.publish.secret_key:
        raise InputError("`start` cannot use publish.secret_key. Use `rtbci run`, and `rtbci present` with its keys.")
    for table in tables["stages"].values():
        file, _, class_name = table.get("kind", "").rpartition(":")
        if path and file.endswith(".py"):
            table["kind"] = f"{(path.parent / file).resolve()}:{class_name}"
    return tables


class Setup:
    def __init__(self, paradigm: type[Paradigm], root: Path, config: Path | None) -> None:
        self._paradigm = paradigm
        self._root = root
        self._config = config
        self.streams: Sequence[StreamInfo] = ()
        self.name = ""
        self._tables = read_tables(paradigm, config)
        self._people: list[str] = []
        self._recordings: list[str] = []

    def choose_person(self, name: str | None = None) -> None:
        """Take up what this person, or else the latest, chose last time."""
        self._people = people_in(self._root, self._paradigm.name)
        folder = self._folder(next(iter(self._people), "") if name is None else name)
        self.name = folder.name
        self._tables = read_tables(self._paradigm, self._config or (folder.config if folder.config.exists() else None))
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
            tables = self._tables | {"streams": dict(self._paradigm.simulated_streams)}
            folder = self._folder(form.name, SIMULATED)
            return ServicePlan("simulated", "Simulated person", folder, tables, self._paradigm.simulate)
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
        tables = self._tables | {"streams": streams}
        return ServicePlan("streams", chosen["eeg"].title, self._folder(form.name), tables, eeg=chosen["eeg"].stream)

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

        folder = self._folder(form.name, REPLAYED)
        return ServicePlan("replayed", Path(typed).name, folder, self._tables | {"streams": streams}, send_streams)

    def _offers(self, sensor: Sensor, streams: Sequence[StreamInfo]) -> list[Offer]:
        return sensor.offers(streams, self._tables.get("streams", {}).get(sensor.role, {}))

    def _folder(self, name: str, subfolder: str = "") -> Folder:
        return Folder(self._root, name, self._paradigm.name, subfolder)
