"""The informed filter's synthetic experiment; the detectors, filters and verdicts on real EEG with a simulated arm;
and the fusion on real IMUs."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

import rtbci
from benchmarks.common import data, events, fit, panels, save, table
from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.scores import auc
from rtbci.engine.model import Model
from rtbci.events import Movement, Pose, Rp
from rtbci.kernels.tracker import track_informed
from rtbci.recordings.formats.readers import open_recording
from rtbci.simulation.arm import ReachingSettings, simulate_arm
from rtbci.stages.motion.movements import MovementFinder, MovementOnset
from rtbci.stages.motion.readiness import score_warnings
from rtbci.streams.motion.angles import angles_between, inverse, rotate
from rtbci.streams.types import Motion

SNRS_DB = np.arange(-20, 21, 5)
TPRS = (0.25, 0.5, 0.75, 1.0)
SETS, LENGTH, BLOCKS = 30, 10_000, 10
# The paper gives none of these: the size of the blocks against the AR noise, their widths, and how long α stays 1.
BLOCK_SIZE, WIDTHS, DRIVING_NOISE = 1.0, (10, 30), 0.002


def synthetic_set(random: np.random.Generator) -> tuple[Floats, list[slice]]:
    """Equations 3 and 4, and for each block the samples from its warning to its end."""
    truth, spans = lfilter([1], [1, -0.9, 0.7], random.normal(0, DRIVING_NOISE, (LENGTH, 4)), axis=0), []
    for centre in (np.arange(BLOCKS) + random.uniform(0.3, 0.7, BLOCKS)) * LENGTH / BLOCKS:
        width = random.uniform(*WIDTHS)
        truth += BLOCK_SIZE * np.exp(-(((np.arange(LENGTH) - centre) / width) ** 2) / 2)[:, None]
        spans.append(slice(int(centre - random.uniform(50, 150)), int(centre + 3 * width)))
    return truth, spans


def nrmse(truth: Floats, measured: Floats, alphas: Floats, levels: tuple[float, float, float]) -> float:
    out = np.empty_like(measured)
    track_informed(measured, np.ones(LENGTH), alphas, *levels, False, np.zeros(6), out)
    return float(np.sqrt(np.mean((out - truth) ** 2)) / np.ptp(truth))


def synthetic() -> None:
    random, errors = np.random.default_rng(0), np.zeros((len(SNRS_DB), 2 + len(TPRS)))
    for _ in range(SETS):
        truth, spans = synthetic_set(random)
        moving = np.zeros(LENGTH, bool)
        schedules = [np.ones(LENGTH), np.zeros(LENGTH)]
        for tpr in TPRS:
            schedules.append(np.zeros(LENGTH))
            for span in spans:
                moving[span], schedules[-1][span] = True, random.random() < tpr
        # As in the paper, Q1 and Q2 come from the noise-free dynamics. R stays as it is at 0 dB: the curves cross.
        steps = np.diff(truth, axis=0, prepend=0)
        levels = 10 * steps[moving].var(), steps[~moving].var(), truth.var()
        for row, snr_db in enumerate(SNRS_DB):
            measured = truth + random.normal(0, truth.std() * 10 ** (-snr_db / 20), truth.shape)
            errors[row] += [nrmse(truth, measured, alphas, levels) / SETS for alphas in schedules]
    high, low = errors[:, :1], errors[:, 1:2]
    # Equation 1 with no false positives: the low gain's error where that is the better one, and else a blend by TPR.
    predicted = np.where(low < high, low, low - np.array(TPRS) * (low - high))
    header = ["SNR, dB", "fixed Q1", "fixed Q2", *(f"TPR {tpr:.0%}" for tpr in TPRS), "eq. 1, TPR 100%"]
    table(
        "NRMSE",
        header,
        [[snr, *row, last] for snr, row, last in zip(SNRS_DB, errors.tolist(), predicted[:, -1].tolist(), strict=True)],
    )
    figure, axes = panels(len(TPRS), sharey=True)
    for column, (one, tpr) in enumerate(zip(axes, TPRS, strict=True)):
        one.semilogy(SNRS_DB, high, color="#999", label="fixed, high Q")
        one.semilogy(SNRS_DB, low, color="#333", label="fixed, low Q")
        one.semilogy(SNRS_DB, errors[:, 2 + column], "o-", color="C1", markersize=4, label="informed")
        one.semilogy(SNRS_DB, predicted[:, column], "--", color="C0", label="equation 1")
        one.set(title=f"TPR {tpr:.0%}", xlabel="SNR (dB)")
    axes[0].set_ylabel("NRMSE")
    axes[0].legend(frameon=False, fontsize=8, loc="lower left")
    save(figure, "informed_filter")


def recorded() -> None:
    training, later = (open_recording(data(f"motion/{name}.xdf")) for name in ("train", "test"))
    truth, rows = np.load(data("motion/test_truth.npz")), []
    paper = "stages.rp.method=matched"
    for name, settings in {
        "bayes": (),
        "matched": (paper,),
        "matched, 2 a minute": (paper, "stages.rp.false_alarms_per_min=2"),
    }.items():
        warnings = [
            one.decided_at for one in events(Rp, "motion", fit("motion", [training], *settings), later, *settings)
        ]
        rows.append(
            [name, *list(score_warnings(np.array(warnings), truth["onsets"], np.ptp(truth["t"]) / 60).values())[1:]]
        )
    table("Readiness potential", ["Method", "Hit rate", "False alarms a minute", "Median lead, s"], rows, 2)

    model, true, rows = fit("motion", [training]), truth["quaternion"].astype(float), []
    since_s = truth["t"][:, None] - truth["onsets"]
    early = ((since_s >= 0) & (since_s < 0.3)).any(1)
    for method in "mixture", "informed":
        for use_eeg in "true", "false":
            poses = events(
                Pose, "motion", model, later, f"stages.tracker.method={method}", f"stages.tracker.use_eeg={use_eeg}"
            )
            degrees = np.degrees(
                angles_between(
                    np.array([one.quaternion for one in poses]), true / np.linalg.norm(true, axis=1)[:, None]
                )
            )
            rows.append([method, use_eeg, *(float(np.sqrt(np.mean(part**2))) for part in (degrees, degrees[early]))])
    table("RMS error in degrees", ["Filter", "EEG", "All", "First 300 ms of movements"], rows)


def verdicts() -> None:
    """Among the person's own movements are look-alikes, made while they rest."""
    training, later, pushed = (open_recording(data(f"motion/{name}.xdf")) for name in ("train", "test", "pushed"))
    unmarked = replace(training, streams=[one for one in training.streams if one.info.type != "Markers"])
    truth, later_truth, rows = np.load(data("motion/pushed_truth.npz")), np.load(data("motion/test_truth.npz")), []
    models = {"onset markers": fit("motion", [training]), "the motion alone": fit("motion", [unmarked])}
    for name, model in models.items():
        movements = events(Movement, "motion", model, pushed)
        onsets_s, decided_s, intended = np.array([[one.t, one.decided_at, one.intended] for one in movements], float).T
        nearest = np.abs(onsets_s - truth["onsets"][:, None]).argmin(1)
        chances = np.nan_to_num(intended[nearest], nan=0.5)
        warnings = np.array([one.decided_at for one in events(Rp, "motion", model, later)])
        warned = score_warnings(warnings, later_truth["onsets"], np.ptp(later_truth["t"]) / 60)
        brier = float(np.mean((chances - truth["intended"]) ** 2))
        rows.append([name, *list(warned.values())[1:], auc(chances, truth["intended"]), brier])
    header = ["Calibrated with", "Warned of", "False warnings a minute", "Median lead, s", "AUC of intended", "Brier"]
    table("Warnings and verdicts", header, rows, 2)

    delays_s, errors_s = decided_s[nearest] - truth["onsets"], onsets_s[nearest] - truth["onsets"]
    counts = [len(truth["onsets"]), len(movements), int((np.abs(delays_s) <= 0.3).sum())]
    table(
        "Finding movements",
        ["Movements", "Events", "Within 0.3 s", "Median delay, s", "Onset error: mean, s", "SD, s"],
        [[*counts, *(float(one) for one in (np.median(delays_s), errors_s.mean(), errors_s.std()))]],
    )
    following(models["onset markers"], pushed, truth["onsets"], truth["intended"])


def following(model: Model, pushed: rtbci.Recording, onsets_s: Floats, own: Bools) -> None:
    """How far the pose turns with each movement, and how far it is from the usual pose on the way."""
    rows, usual = [], np.empty(0)
    for follow, above in ("all", 0.5), ("intended", 0.2), ("intended", 0.5), ("intended", 0.8):
        settings = f"stages.tracker.follow={follow}", f"stages.tracker.follow_above={above}"
        poses = events(Pose, "motion", model, pushed, *settings)
        times, quaternions = np.array([one.t for one in poses]), np.array([one.quaternion for one in poses])
        paths = quaternions[np.searchsorted(times, onsets_s[:, None] + np.arange(-0.1, 2.5, 0.01))]
        turns_deg = np.degrees(angles_between(paths, paths[:, :1]))
        usual = turns_deg if follow == "all" else usual
        followed = turns_deg[:, -1] > usual[:, -1] / 2
        rows.append([
            follow if follow == "all" else f"intended, above {above}",
            f"{followed[own].sum()} of {own.sum()}",
            f"{followed[~own].sum()} of {(~own).sum()}",
            float(turns_deg[~own, -1].mean()),
            float(np.median(turns_deg[~own & ~followed].max(1))) if not followed[~own].all() else "",
            float(np.abs(turns_deg - usual)[own & followed].max()),
        ])  # fmt: skip
    header = ["Follow", "Own movements followed", "Pushes followed", "Mean turn after a push"]
    table("The pose, in degrees", [*header, "Median twitch in a push left out", "Most lag in one followed"], rows, 1)


def false_movements() -> None:
    rows = []
    for noise_deg, tremor_deg in (2.0, 1.0), (0.5, 1.0), (0.1, 0.1):
        at_rest = ReachingSettings(first_s=1e9, noise_deg=noise_deg, tremor_deg=tremor_deg)
        times, measured, *_ = simulate_arm(at_rest, 3600, np.random.default_rng(5))
        changes = MovementFinder().push(Motion(np.ascontiguousarray(measured), times))
        rows.append([noise_deg, tremor_deg, sum(isinstance(change, MovementOnset) for change in changes)])
    table("An hour of simulated rest", ["Noise, degrees", "Tremor, degrees", "False movements"], rows, 1)


def raw_imus() -> None:
    """Tilt only, since the heading is arbitrary without a magnetometer. The first 10 s are left out."""
    rows = []
    for path in sorted(data("imu").glob("*.xdf")):
        truth, config = (
            np.load(path.with_suffix(".npz")),
            {"streams": {"motion": {"type": "IMU"}}, "stages": {"tracker": {}}},
        )
        poses = [one for one in rtbci.process(config, path) if isinstance(one, Pose)]
        newest = np.maximum(np.searchsorted([one.t for one in poses], truth["t"] + 1e-3, "right") - 1, 0)
        ours = np.array([one.quaternion for one in poses])[newest]
        true_up, *ups = (
            rotate(np.array([0, 0, 1.0]), inverse(one)) for one in (truth["quaternion"], ours, truth["device"])
        )
        errors_deg = [np.degrees(np.arccos(np.clip((up * true_up).sum(1), -1, 1))) for up in ups]
        rows.append([path.stem, *(float(np.nanmedian(one[truth["t"] > truth["t"][0] + 10])) for one in errors_deg)])
    table("Median tilt error in degrees", ["Recording", "rtbci", "The phone's own fusion"], rows, 2)


if __name__ == "__main__":
    synthetic()
    recorded()
    verdicts()
    false_movements()
    raw_imus()
