"""rtbci's speller, drawn by PsychoPy. It calibrates with cued letters, and then you type. Escape ends it.

Start the amplifier's LSL stream and `rtbci run p300 --learn me.model`, and then this script. Once there is a
model, run the service with `--model me.model`, and this with `--calibrated`. CALL only rings the terminal's bell.

PsychoPy is under the GPL, so rtbci does not depend on it. Install it yourself, beside rtbci, and mind its licence if
you hand on a program that uses it.
"""

import argparse
import math

import pylsl
from psychopy import core, event, visual

import rtbci
from rtbci.speller import Speller

WIDTH, HEIGHT = 1.8, 1.5  # of the board, where the window is 2 by 2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5555", help="the service's")
parser.add_argument("--calibrated", action="store_true", help="the service has a model, so type at once")
options = parser.parse_args()

window = visual.Window(fullscr=True, color="black", units="norm")
frame_s = 1 / (window.getActualFrameRate() or 60)
markers = pylsl.StreamOutlet(pylsl.StreamInfo("psychopy-speller", "Markers", 1, 0, "string", "psychopy-speller"))
events = rtbci.subscribe(options.endpoint, topics=["p300", "selection", "calibration"])
speller = Speller(calibrated=options.calibrated)


def show(stimuli, seconds, marker=None):
    """Draw for so long, and meanwhile pass the service's events on. The marker is sent as the first frame appears."""
    if marker:
        window.callOnFlip(markers.push_sample, [marker])
    until_s = core.getTime() + seconds - frame_s / 2
    while core.getTime() < until_s:
        for stimulus in stimuli:
            stimulus.draw()
        window.flip()
        while news := events.receive(0):
            speller.hear(news)
        if event.getKeys(["return"]):
            speller.answer_call()
        if event.getKeys(["escape"]):
            raise KeyboardInterrupt


def lay_out(trial):
    """The board as one picture, which is quick to draw, and for each choice a patch to lay over it."""
    size = WIDTH / trial.columns, HEIGHT / math.ceil(len(trial.cells) / trial.columns)
    texts = [visual.TextStim(window, f"{trial.text[-60:]}|\n{trial.prompt}", pos=(0, 0.85), height=0.06, wrapWidth=2)]
    patches = {}
    for place, cell in enumerate(trial.cells):
        row, column = divmod(place, trial.columns)
        if trial.direction == "rtl":
            column = trial.columns - 1 - column
        position = (column + 0.5) * size[0] - WIDTH / 2, 0.65 - (row + 0.5) * size[1]
        texts.append(visual.TextStim(window, cell.label, pos=position, height=0.07))
        patches[cell.choice] = visual.Rect(window, *size, pos=position, fillColor="white", opacity=0.7)
    return visual.BufferImageStim(window, stim=texts), patches


try:
    while not markers.have_consumers():
        show([visual.TextStim(window, "Waiting for rtbci")], 0.5)
    while True:
        trial = speller.next_trial()
        board, patches = lay_out(trial)
        if speller.calling:
            print("\aCalling for help. Press Enter in the speller's window to answer.", flush=True)
        show([board, patches[trial.cue]] if trial.cue else [board], trial.pause_s / 2, trial.marker)
        show([board], trial.pause_s / 2)
        while flash := speller.next_flash():
            show([board, *(patches[item] for item in flash.items)], trial.lit_s, flash.marker)
            show([board], trial.interval_s - trial.lit_s)
        markers.push_sample([trial.end_marker])
except KeyboardInterrupt:
    print(speller.text)
finally:
    events.close()
    window.close()
