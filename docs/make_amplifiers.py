"""Writes the tables of docs/amplifiers.md, and examples/amplifiers, from the table of devices.

Run `python -m docs.make_amplifiers`.
"""

import json
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from rtbci.devices.device import Device
from rtbci.devices.table import DEVICES, is_motion_sensor

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs/amplifiers.md"
EXAMPLES = ROOT / "examples/amplifiers"
_MADE = re.compile(r"(<!-- (\w+): made by `python -m docs.make_amplifiers` -->\n).*?(<!-- end -->)", re.DOTALL)
_STAGES = "stages.lms", "stages.p300", "stages.selection"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in dict.fromkeys(map(tuple, rows))]
    return "\n".join([f"| {' | '.join(headings)} |", "|---" * len(headings) + "|", *lines, ""])


def _read_in(device: Device) -> str:
    return f"{device.source}. **Not checked:** {device.unchecked}" if device.unchecked else device.source


def _config(device: Device) -> str:
    return f"[{device.example}.toml](../examples/amplifiers/{device.example}.toml)" if device.example else ""


def _exports() -> Iterable[list[str]]:
    """Rows that differ only in their columns are one."""
    alike: dict[tuple[str, str], list[Device]] = {}
    for device in DEVICES:
        if not device.stream:
            alike.setdefault((device.advice, _read_in(device)), []).append(device)
    for (advice, read_in), devices in alike.items():
        widths: dict[str, list[str]] = {device.name: [] for device in devices}
        for device in devices:
            widths[device.name] += [str(device.columns.width)] if device.columns else []
        names = [f"{name} ({', '.join(dict.fromkeys(own))})" if own else name for name, own in widths.items()]
        yield [names[0] + "".join(f"; {name}" for name in names[1:]).replace("BrainFlow's ", ""), advice, read_in]


def _tables() -> dict[str, str]:
    streams = [device for device in DEVICES if device.stream]
    amplifiers = ([one.name, _config(one), one.advice, _read_in(one)] for one in streams if not is_motion_sensor(one))
    sensors = ([one.name, one.advice, _read_in(one)] for one in streams if is_motion_sensor(one))
    return {
        "amplifiers": _table(["Amplifier", "Config", "Worth knowing", "Read in"], amplifiers),
        "sensors": _table(["Sensor", "Worth knowing", "Read in"], sensors),
        "exports": _table(["Export (columns)", "Worth knowing", "Read in"], _exports()),
    }


def _example(device: Device) -> str:
    assert device.stream
    eeg = dict(device.example_tables.get("streams.eeg", {"type": device.stream.type}))
    if device.labels:
        eeg |= {"channels": list(range(1, len(device.labels) + 1)), "labels": device.labels}
    if "labels" in eeg:  # a stream without labels has no units either
        eeg["unit"] = device.unit
    comment = f"{device.name}. {device.advice}"
    lines = [*textwrap.wrap(comment, 120, initial_indent="# ", subsequent_indent="# ")]
    for name, table in ({"streams.eeg": eeg, **device.example_tables} | {"streams.eeg": eeg}).items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items()), ""]
    return "\n".join([*lines, *(f"[{name}]" for name in _STAGES), ""])


def files() -> dict[Path, str]:
    """What each file should hold."""
    tables = _tables()
    page = _MADE.sub(lambda found: f"{found[1]}\n{tables[found[2]]}\n{found[3]}", PAGE.read_text(encoding="utf-8"))
    return {PAGE: page} | {EXAMPLES / f"{one.example}.toml": _example(one) for one in DEVICES if one.example}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
