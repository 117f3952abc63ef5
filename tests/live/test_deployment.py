"""The shipped configs on their amplifiers' layouts, and Compose without Docker."""

import re
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from typer.main import get_command

from rtbci import subscribe
from rtbci.cli import app
from rtbci.engine.config import load_config
from rtbci.offline.calibration import calibrate
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory
from tests.support import MARKERS, ROOT, eeg_info, eventually, free_endpoint, of, part, rtbci, run, state, until

LAYOUTS = {
    "muse": (
        [
            eeg_info("TP9", "AF7", "AF8", "TP10", "Right AUX", name="Muse"),
            replace(eeg_info("X", "Y", "Z", name="Muse"), type="ACC"),
        ],
        4,
    ),
    "openbci": ([eeg_info(*[""] * 8, name="obci_eeg1", unit=""), eeg_info(*[""] * 8, name="obci_eeg2", unit="")], 8),
    "unicorn": ([replace(eeg_info(*[""] * 17, name="UN-2021", unit=""), type="Data")], 8),
    "brainproducts": (
        [
            eeg_info(
                "Fz", "Cz", "Pz", "O1", "O2", "AUX_1", "ACC_X", "SampleCounter", "DeviceTrigger", name="LiveAmpSN-1"
            )
        ],
        5,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_an_amplifiers_config_calibrates_and_decides_on_its_layout(name, training):
    (_, rows, stamps), (_, texts, times), (infos, count) = part(training), part(training, "Markers"), LAYOUTS[name]
    streams = [in_memory(info, rows[:, np.arange(len(info.channels)) % 8], stamps) for info in infos]
    streams.append(in_memory(replace(MARKERS, name="rtbci-present"), texts, times))
    streams += [in_memory(replace(MARKERS, name="LiveAmpSN-1-DeviceTrigger"), texts, times)] * (name == "brainproducts")
    path, recording = ROOT / f"examples/amplifiers/{name}.toml", Recording(ROOT, streams, named=True)
    model = calibrate(load_config(path), [recording])
    assert len(model.manifest.channels) == count and len(of("selection", run(path, model, recording))) == 12


def test_the_compose_file_fits_the_schema():
    command = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        ROOT / "docker-compose.yml",
    ]
    assert subprocess.run(command).returncode == 0


def compose_commands():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text(encoding="utf-8"))["services"]
    return {name: service["command"] for name, service in services.items()}


@pytest.mark.parametrize("service", compose_commands())
def test_each_containers_command_is_one_that_rtbci_takes(service):
    name, *arguments = compose_commands()[service]
    get_command(app).commands[name].make_context(name, arguments)  # raises for an unknown or missing argument


def test_the_containers_commands_work_together(processes):
    for line in (ROOT / "Dockerfile").read_text(encoding="utf-8").splitlines():
        if line.startswith("RUN rtbci"):
            assert rtbci(*shlex.split(line)[2:], cwd=processes.folder).returncode == 0
    commands = compose_commands()
    endpoint = free_endpoint()  # a container has the default port to itself; this machine may not
    processes.start(*commands["service"], "--set", f"publish.endpoint={endpoint}")
    listener = processes.start(*commands["listener"], endpoint)
    with subscribe(endpoint) as subscription:
        until(subscription, state("waiting"))
    processes.start(*commands["replay"], "--speed", 10)
    eventually(lambda: re.search(r"selection +H ", processes.output(listener)))
