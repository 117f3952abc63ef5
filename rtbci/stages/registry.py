"""From a stage's kind to its class. Only the stages in use are imported, and so compiled."""

import importlib
import runpy
import sys
from pathlib import Path

from rtbci.base.errors import InputError, suggest
from rtbci.stages.contract import Stage

BUILT_IN = {
    "bandpass": "rtbci.stages.cleaning.filters:Bandpass",
    "notch": "rtbci.stages.cleaning.filters:Notch",
    "lms": "rtbci.stages.cleaning.lms:Canceller",
    "p300": "rtbci.stages.p300.detection.detector:P300Detector",
    "selection": "rtbci.stages.p300.selection.stage:SelectionStage",
    "erp": "rtbci.stages.erp.stage:Denoiser",
    "rp": "rtbci.stages.motion.rp:RpDetector",
    "tracker": "rtbci.stages.motion.tracker:Tracker",
}


def find_stage(kind: str, folder: Path) -> type[Stage]:
    """`kind` is built in, or "module:Class", or "file.py:Class" with the file's path taken from `folder`."""
    home, _, name = BUILT_IN.get(kind, kind).rpartition(":")
    if not home:
        raise InputError(f'there is no stage "{kind}". {suggest(kind, BUILT_IN)} Your own is kind = "file.py:Class".')
    try:
        if home.endswith(".py"):
            found = runpy.run_path(str(folder / home)).get(name)
        else:
            sys.path.append(str(folder))
            try:
                found = getattr(importlib.import_module(home), name, None)
            finally:
                sys.path.pop()
    except (ImportError, OSError, SyntaxError) as error:
        raise InputError(f'cannot load the stage "{kind}": {error}. Check its kind.') from None
    if not (isinstance(found, type) and issubclass(found, Stage)):
        raise InputError(f'"{home}" has no subclass of rtbci.Stage named "{name}". Check the stage\'s kind.')
    return found
