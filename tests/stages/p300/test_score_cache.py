import numpy as np
import pytest

import rtbci
from rtbci.dsp.evidence.filter import EvidenceFilter
from rtbci.kernels.history import BAD, GAIN, INDEX, TIME
from rtbci.simulation.scenario import load_scenario, simulate
from rtbci.stages.p300.detection.score_cache import KEPT_S, ScoreCache

TIMES, ARRAYS = np.arange(round((KEPT_S + 10) * 42)) / 42, {"template": np.zeros((3, 2))}


def cache_of(times):
    cache, rows = ScoreCache(), np.zeros((len(times), BAD + 4))
    rows[:, TIME], rows[:, INDEX], rows[:, GAIN] = times, -times, 2 * times
    cache.begin(ARRAYS)
    for part in np.array_split(rows, 50):
        cache.add(part)
    return cache


def test_it_finds_rows_by_their_times_also_across_a_gap_and_after_the_clock_has_stepped_back():
    times = np.concatenate([TIMES[:400], TIMES[500:900], TIMES[:300] + 0.01])
    for wanted in times[:10], times[350:450], times[-200:]:
        scan = cache_of(times).find(ARRAYS, wanted)
        np.testing.assert_array_equal([scan.indices, scan.gains], [-wanted, 2 * wanted])


def test_it_gives_nothing_unless_that_filter_scanned_all_the_rows():
    cache, recent = cache_of(TIMES), TIMES[-100:]
    assert cache.find(ARRAYS, recent)
    for times in TIMES[:1000], recent + 0.001, recent[::2], np.append(recent, recent[-1] + 1 / 42):
        assert cache.find(ARRAYS, times) is None
    assert cache.find(dict(ARRAYS), recent) is None
    cache.begin(later := dict(ARRAYS))
    assert cache.find(ARRAYS, recent) is None and cache.find(later, recent) is None


@pytest.mark.parametrize("has_cache", [True, False])
def test_watching_trials_takes_no_second_scan(has_cache, monkeypatch):
    short = ["speller.text=ABCD", "speller.repetitions=4", "eeg.p300_uv=20"]
    recording, scans = simulate(load_scenario("speller", short)), []
    model, scan_long = rtbci.calibrate("p300", [recording]), EvidenceFilter.scan_long
    monkeypatch.setattr(EvidenceFilter, "scan_long", lambda *arguments: scans.append(1) or scan_long(*arguments))
    if not has_cache:
        monkeypatch.setattr(ScoreCache, "find", lambda *_: None)
    list(rtbci.process("p300", recording, model, ["stages.p300.adapt=false"]))
    assert len(scans) == 0 if has_cache else len(scans) >= 3
