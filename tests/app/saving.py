"""A sitting that saves every kind of file, and can be killed or failed at any one change to the disk.

As a program, it makes a folder for each such step in turn, by a child that is killed just there.
"""

import os
import random
import shutil
import signal
import sys
import threading
from copy import deepcopy
from functools import cache
from io import BufferedWriter
from itertools import count
from pathlib import Path

from rtbci.app.folder import Folder
from rtbci.base.lock import WriterLock
from rtbci.engine.model import load_model

STEPS = {"write", "flush", "fsync", "replace", "rename", "unlink", "mkdir", "chmod", "utime"}
MODEL = load_model(Path(__file__).parents[1] / "samples/folder_v1/Weiß/speller.model")


@cache
def versions(seed):
    """Three of (text, settings, model). The second text is longer than the first, and the third shorter."""
    chance = random.Random(seed)
    first, more, other = ("".join(chance.choices("ABÉЖ語 ", k=chance.randint(30, 9000))) for _ in range(3))
    made = []
    for number, text in enumerate([first, first + more, other[:20]]):
        model = deepcopy(MODEL)
        model.manifest.stages[0].examples = number
        made.append((text, {"speller": {"pause_s": number + chance.random()}}, model))
    return made


def opened(root):
    """The folder, and the text, settings and model that a start finds in it."""
    folder = Folder(root, "Zoë", "speller")
    settings = folder.load_config(lambda _: None)
    folder.open()
    state = folder.load_state(dict)
    folder.restore_text(text := state["typed"] if state else folder.load_text() or "")
    model = folder.model_file.read()
    folder.flush()
    return folder, (text, settings, model)


def save(folder, version):
    text, settings, model = version
    folder.save_state({"typed": text})
    folder.save_text(text)
    folder.save_config(settings)
    folder.flush()
    folder.model_file.write(model)


def sitting(root, seed, step, mishap):
    """Saves the later two versions, with `mishap()` just before that step. Returns the folder, and if it came."""
    steps = count()

    def watch(frame, event, function):
        if event != "c_call" or function.__name__ not in STEPS:
            return
        is_on_disk = function.__self__ is os.stat.__self__ or isinstance(function.__self__, BufferedWriter)
        if is_on_disk and next(steps) == step:
            mishap()

    later = versions(seed)[1:]
    threading.setprofile(watch)
    sys.setprofile(watch)
    try:
        folder, _ = opened(root)
        folder.model_file.protect()  # as a service does at its start
        for number, version in enumerate(later, 1):
            save(folder, version)
            os.link(root / "mark", root / f"saved-{number}")  # by a call that is no step
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return folder, next(steps) > step


def kill_at_every_step(first, seed):
    versions(seed)  # once, for all children
    WriterLock(first, is_folder=True).hold().release()  # and so is its import
    for step in count():
        root = Path(shutil.copytree(first, first.with_name(f"killed-{step}")))
        if (child := os.fork()) == 0:
            sitting(root, seed, step, lambda: os.kill(os.getpid(), signal.SIGKILL))
            os._exit(0)
        if not os.WIFSIGNALED(os.waitpid(child, 0)[1]):
            return


if __name__ == "__main__":
    kill_at_every_step(Path(sys.argv[1]), int(sys.argv[2]))
