"""How much eye artefact the canceller removes, what it takes from the brain's signal, and the paper's averages."""

import numpy as np

from benchmarks.common import data, decibels, events, panels, save, stream_of, table, whole
from rtbci.base.arrays import Floats
from rtbci.events import Signal
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory

UNFILTERED = "stages.bandpass.low_hz=0", "stages.bandpass.high_hz=0"
LEAK = 0.2  # of the brain's signal at FCz, into the first EOG channel


def cleaned(recording: Recording, *overrides: str) -> Floats:
    return np.concatenate([one.data for one in events(Signal, "clean", None, recording, *overrides)]).astype(float)


def artefact() -> None:
    recording, truth, rows = open_recording(data("artefacts/eog.xdf")), np.load(data("artefacts/truth.npz")), []
    eeg = stream_of(recording, "EEG")
    samples, stamps = whole(eeg)
    since_s = (stamps - stamps[0]) % 4
    waves = 8 * np.exp(-(((since_s - 2) / 0.07) ** 2) / 2), -12 * np.exp(-(((since_s - 2) / 0.4) ** 2) / 2)
    configs = {f"{method} alone": (*UNFILTERED, f"stages.lms.method={method}") for method in ("newton", "nlms", "lms")}
    for name, settings in ({"the clean preset": ()} | configs).items():
        # What is left of the artefact, against the same EEG without it. The filters change both alike.
        spotless = np.column_stack([truth["clean"], np.zeros((len(samples), 2))])
        wanted = cleaned(Recording(recording.path, [in_memory(eeg.info, spotless, stamps)]), *settings)[:, :9]
        left = (cleaned(recording, *settings)[:, :9] - (truth["clean"] if settings else wanted))[7500:]
        kept = []
        for wave in waves:  # what the output gains when a response is added, which the EOG picks up as well
            outputs = []
            for size in 0, 1:
                mixed = samples + size * wave[:, None] * np.r_[np.ones(9), 0, 0]
                mixed[:, 9] += LEAK * (truth["clean"][:, 1] + size * wave)
                outputs.append(
                    cleaned(Recording(recording.path, [in_memory(eeg.info, mixed, stamps)]), *settings)[7500:, 4]
                )
            kept.append(100 * float((outputs[1] - outputs[0]) @ wave[7500:] / (wave[7500:] @ wave[7500:])))
        rows.append([name, decibels((truth["dirty"] - truth["clean"])[7500:], left), *kept])
    table(
        f"After the first 30 s; {LEAK:.0%} of the brain's signal leaks into the EOG for the last two",
        ["Config", "Artefact down, dB", "P300 kept at Cz, %", "RP kept at Cz, %"],
        rows,
        1,
    )


def averages() -> None:
    recording = open_recording(data("formats/eeglab_sample/eeglab_data.set"))
    eeg, (texts, stamps) = stream_of(recording, "EEG"), whole(stream_of(recording, "Markers"))
    labels, offsets = [one.label for one in eeg.info.channels], np.arange(-26, 103)
    windows = np.round(stamps[texts[:, 0] == "square"] * 128).astype(int)[:, None] + offsets
    paper = "stages.bandpass.low_hz=0", "stages.bandpass.order=10"
    signals = {
        "doing nothing": whole(eeg)[0],
        "45 Hz low-pass": cleaned(recording, *paper, "stages.lms.references=[]"),
        "and plain LMS": cleaned(recording, *paper, "stages.lms.method=lms"),
        "and LMS/Newton": cleaned(recording, *paper),
        "the clean preset": cleaned(recording),
        "with a high-pass at 0.1 Hz": cleaned(recording, "stages.bandpass.low_hz=0.1", "stages.bandpass.order=4"),
        "at 0.5 Hz": cleaned(recording, "stages.bandpass.low_hz=0.5", "stages.bandpass.order=4"),
    }
    (figure, axes), rows = panels(2), []
    for name, samples in signals.items():
        epochs = samples[windows][:, :, [labels.index("FPz"), labels.index("Pz")]]
        epochs -= epochs[:, offsets < 0].mean(1, keepdims=True)
        mean = epochs.mean(0)
        for one, wave in zip(axes, mean.T, strict=True):
            one.plot(offsets / 128, wave, label=name, linewidth=1.2)
        rows.append(
            [
                name,
                float(mean[:, 1].max()),
                round(offsets[mean[:, 1].argmax()] / 0.128),
                *(epochs - mean).std((0, 1)).tolist(),
            ]
        )
    for one, label in zip(axes, ("FPz", "Pz"), strict=True):
        one.set(title=label, xlabel="seconds after the square", ylabel="µV")
    axes[1].legend(frameon=False, fontsize=8)
    save(figure, "lms_averages")
    table(
        "The EEGLAB sample's 80 squares",
        ["", "Pz peak, µV", "at, ms", "FPz trial noise, µV", "Pz trial noise, µV"],
        rows,
        1,
    )


if __name__ == "__main__":
    artefact()
    averages()
