"""The README and the tutorial work when they are followed from top to bottom."""

import re
import shlex
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

from rtbci import subscribe
from rtbci.base.encoding import DEFAULT_ENDPOINT
from tests.support import PATIENCE_S, ROOT, eventually, free_endpoint, rtbci, state, until

KEEP_RUNNING = {"start", "run", "replay", "listen", "person"}


class Reader:
    """Does what a page says. One free port stands for the default one, so programs left running would clash."""

    def __init__(self, processes):
        self._processes, self._endpoint = processes, free_endpoint()
        self._running, self.printed = [], {}

    def follow(self, page, before_last_stop):
        text = (ROOT / page).read_text(encoding="utf-8")
        steps = re.findall(r"^```(\w*)\n(.*?)^```|(Ctrl-C)", text, re.MULTILINE | re.DOTALL)
        assert steps[-1][2], "the page leaves programs running"
        for number, (language, block, stop) in enumerate(steps, 1):
            if number == len(steps):
                before_last_stop()
            if stop:
                self._stop_all()
            elif language == "python":
                self._start_script(block)
            elif language == "sh":
                for line in block.splitlines():
                    self._type(line)

    def shows(self, name, pattern):
        return eventually(lambda: re.search(pattern, self.printed[name]()) or self._check_alive())

    def _type(self, line):
        program, command, *arguments = shlex.split(line)
        if program == "make":  # .ci/run runs these, and this test is one of them
            assert f"\n{command}:" in (ROOT / "Makefile").read_text(encoding="utf-8")
        elif command in KEEP_RUNNING:
            self._start(command, arguments)
        else:
            done = rtbci(command, *arguments, cwd=self._processes.folder)
            assert program == "rtbci" and done.returncode == 0, done.stderr
            self.printed[command] = lambda: done.stdout

    def _start(self, command, arguments):
        publish = ["--set", f"publish.endpoint={self._endpoint}"]
        added = {
            "start": [*publish, "--port", 0, "--no-browser", "--folder", "rtbci-data"],
            "run": publish,
            "replay": ["--speed", 10],
            "listen": [self._endpoint],
        }
        child = self._processes.start(command, *arguments, *added.get(command, ()))
        self._running.append(child)
        self.printed[command] = lambda: self._processes.output(child)
        if command == "start":  # tests/app goes through the page itself
            address = self.shows("start", r"http://\S+")[0]
            with build_opener(ProxyHandler({})).open(address, timeout=PATIENCE_S) as response:
                assert b"Simulated person" in response.read()
        elif command == "run":
            with subscribe(self._endpoint, topics=["status"]) as statuses:
                until(statuses, state("ready" if "person" in self.printed else "waiting"))

    def _start_script(self, code):
        path = self._processes.folder / "script.log"
        with path.open("wb") as log:
            command = [sys.executable, "-u", "-c", code.replace(DEFAULT_ENDPOINT, self._endpoint)]
            child = self._processes.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        self._processes.callback(child.kill)
        self._running.append(child)
        self.printed["script"] = path.read_text

    def _check_alive(self):
        assert all(child.poll() is None for child in self._running), [read() for read in self.printed.values()]

    def _stop_all(self):
        self._check_alive()
        for child in self._running:
            child.terminate()
        for child in self._running:
            child.wait(PATIENCE_S)
        self._running = []


def test_the_readme(processes):
    reader = Reader(processes)

    def see_letters():
        reader.shows("listen", r"selection +[HELO] ")
        reader.shows("script", r"[HELO] (0\.99|1\.0)")

    reader.follow("README.md", see_letters)
    assert reader.shows("evaluate", r"spelled +(\S+)")[1] == "HELLO"


def test_the_tutorial(processes):
    reader = Reader(processes)
    reader.follow("docs/tutorial.md", lambda: reader.shows("script", r"chose [CAB] after \d+ flashes"))
    assert reader.shows("evaluate", r"spelled +(\S+)")[1] == "HI"
    assert (processes.folder / "monday.html").exists()
