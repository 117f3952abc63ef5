"""examples/type_anywhere.py, on a virtual screen with a real text box."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

import rtbci
from rtbci.speller import Speller
from tests.support import ROOT, eventually

TEXT_BOX = """
import pathlib, sys, tkinter
window = tkinter.Tk()
text = tkinter.StringVar(value="Kept: ")
save = lambda *_: pathlib.Path(sys.argv[1]).write_text(text.get(), encoding="utf-8")
text.trace_add("write", save)
box = tkinter.Entry(window, textvariable=text)
box.pack()
box.icursor("end")
box.bind("<FocusIn>", save)
box.wait_visibility()
box.focus_force()
window.mainloop()
"""


@pytest.fixture
def start():
    """Starts a program on a screen of its own, which no other test and no real window shares."""
    is_required = os.environ.get("CI") and sys.platform == "linux"
    if not (is_required or (shutil.which("Xvfb") and shutil.which("xdotool"))):
        pytest.skip("install xvfb and xdotool")
    with ExitStack() as running:
        environment = os.environ | {"LC_ALL": "C.UTF-8"}

        def start(*command):
            process = running.enter_context(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE))
            running.callback(process.terminate)
            return process

        screen = start("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "320x200x24")
        environment["DISPLAY"] = f":{int(screen.stdout.readline())}"
        yield start


def test_it_types_and_corrects_and_leaves_the_windows_own_text(start, tmp_path):
    seen = tmp_path / "seen.txt"
    start(sys.executable, "-c", TEXT_BOX, seen)
    eventually(seen.exists)
    speller = Speller(state={"typed": "FROM YESTERDAY"}, calibrated=True)

    with rtbci.serve("clean", overrides=["publish.endpoint=tcp://127.0.0.1:*"]) as service:
        start(sys.executable, ROOT / "examples/type_anywhere.py", service.endpoint)

        def box_after(*choices):
            for choice in choices:
                speller.choose(choice)
            for event in speller.take_events():
                service.publish(event)
            return seen.read_text(encoding="utf-8")

        eventually(lambda: "." in box_after("."))  # it has subscribed
        box_after("CLEAR", "H", "X", "<", "HELLO_", ",", "--é $(x)", "SPEAK")
        eventually(lambda: box_after() == "Kept: HELLO, --é $(x) ")
