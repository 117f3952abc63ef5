"""Other people's real programs. `make peers` installs them into a folder of their own, and runs these tests."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import PATIENCE_S


class Peers(ExitStack):
    """Starts programs, and ends those that it started. They inherit the tests' LSL settings, and get an empty home."""

    def __init__(self, folder):
        super().__init__()
        self.bin = Path(os.environ["RTBCI_PEERS"], "bin")
        self.python = self.bin / "python"
        self._folder = folder
        self.environment = os.environ | {"HOME": str(folder)}

    def start(self, *command):
        """What it writes to stderr is shown if the test fails."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        child = subprocess.Popen([*map(str, command)], cwd=self._folder, env=self.environment, **pipes)
        self.enter_context(child)
        self.callback(child.kill)
        return child

    def output(self, child):
        output, _ = child.communicate(timeout=2 * PATIENCE_S)
        assert child.returncode == 0, output
        return output

    def run(self, *command):
        return self.output(self.start(*command))

    def start_script(self, name, *arguments):
        return self.start(self.python, Path(__file__).parent / "scripts" / name, *arguments)


@pytest.fixture
def peers(tmp_path):
    if "RTBCI_PEERS" not in os.environ:
        pytest.fail("these tests need other programs: run `make peers`")
    with Peers(tmp_path) as started:
        yield started
