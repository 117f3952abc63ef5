"""Batches in real processes, and on a real Dask cluster on loopback."""

import cProfile
import csv
import shutil
import signal
import sys

import psutil
import pytest

import rtbci
from rtbci.offline.batch.journal import Journal, fingerprint_of
from rtbci.offline.batch.local import run_alone
from rtbci.offline.batch.messages import RowOutcome, RowTask
from rtbci.recordings.formats.xdf_writer import save_xdf
from tests.support import eventually, free_endpoint, session

# What it does depends on the name of the EEG's first channel, and so on the row.
STAGE = """
import os, pathlib, time
import rtbci

class Trouble(rtbci.Stage):
    def start(self, layout):
        print("this is no answer")
        first, folder = layout.labels[0], pathlib.Path(__file__).parent
        if first == "F3":
            os._exit(7)
        if first == "F4":
            raise KeyError("a fault in the stage")
        if first == "F7" and (folder / "hold").exists():
            (folder / "held").write_text(str(os.getpid()))
            deadline = time.monotonic() + 120
            while (folder / "hold").exists() and time.monotonic() < deadline:
                time.sleep(0.05)
"""
CONFIG = '[stages.trouble]\nkind = "trouble.py:Trouble"\n[stages.p300]\n'
FIRST_CHANNELS = {"good": "Fz", "crashes": "F3", "raises": "F4", "waits": "F7"}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for name, first in FIRST_CHANNELS.items():
        for seed in 1, 2:
            changes = f'eeg.channels=["{first}", "Cz", "Pz"]', f"eeg.seed={seed}", "eeg.p300_uv=30", "duration_s=60"
            save_xdf(folder / f"{name}{seed}.xdf", session(*changes, "eeg.rate=128", scenario="oddball").streams)
    return folder


@pytest.fixture
def study(recordings, tmp_path, monkeypatch):
    shutil.copytree(recordings, tmp_path, dirs_exist_ok=True)
    (tmp_path / "trouble.py").write_text(STAGE)
    (tmp_path / "config.toml").write_text(CONFIG)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def row(kind, name=None):
    return {"name": name or kind, "train": f"{kind}1.xdf", "test": f"{kind}2.*"}


def write_plan(study, *rows):
    with (study / "plan.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([rows[0], *(one.values() for one in rows)])


def read_table(study):
    with (study / "out.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def held_process(study):
    return psutil.Process(int(eventually(lambda: (study / "held").exists() and (study / "held").read_text())))


def test_each_fault_fails_its_own_row_and_the_rest_match_calibrate_and_evaluate(study):
    (study / "damaged1.xdf").write_bytes(b"XDF:" + bytes(range(256)))
    plan = [
        row("crashes"),
        row("raises"),
        row("good", "damaged") | {"train": "damaged1.xdf"},
        row("missing"),
        row("good", "leaky") | {"train": "good*.xdf"},
        row("good", "=<b>ann</b>") | {"age": 31},
    ]
    shares = []
    *bad, good = rtbci.batch("config.toml", plan, "out.csv", jobs=2, progress=shares.append)

    causes = "status 7", "a fault in the stage", "damaged1.xdf", "missing1.xdf", "both train and test"
    for one, cause in zip(bad, causes, strict=True):
        assert one["status"] == "failed" and cause in one["error"] and one["p300_auc"] is None
    model = rtbci.calibrate("config.toml", "good1.xdf")
    assert good["status"] == "done" and good["calibration_p300_auc"] == model.figures["p300"]["auc"]
    assert good["p300_auc"] == rtbci.evaluate("config.toml", "good2.xdf", model)["p300"]["auc"] > 0.7
    assert sum(shares) == pytest.approx(1)
    written, page = read_table(study)[-1], (study / "out.html").read_text(encoding="utf-8")
    assert (written["name"], written["age"], float(written["p300_auc"])) == ("'=<b>ann</b>", "31", good["p300_auc"])
    assert "1 of 6 rows done, 5 failed" in page and "=&lt;b&gt;ann" in page and "<b>" not in page


@pytest.mark.skipif(sys.platform == "win32", reason="there, SIGTERM cannot be caught")
def test_an_interrupted_batch_resumes_and_runs_again_only_what_has_changed(study, processes):
    write_plan(study, row("good"), row("waits"))
    command = "batch", "config.toml", "plan.csv", "-o", "out.csv", "--jobs", 2
    (study / "hold").touch()
    first = processes.start(*command)
    worker = held_process(study)
    eventually(lambda: "good: done" in processes.output(first))
    first.send_signal(signal.SIGTERM)
    assert first.wait(60) == 1 and not worker.is_running()
    assert [one["status"] for one in read_table(study)] == ["done", "pending"]

    (study / "hold").unlink()
    second = processes.start(*command)
    assert second.wait(120) == 0
    assert "waits: done" in processes.output(second) and "good: done" not in processes.output(second)
    assert [one["status"] for one in read_table(study)] == ["done", "done"]

    def share_reused(*overrides):
        class Stop(Exception):
            pass

        def stop(share):
            raise Stop(share)

        with pytest.raises(Stop) as stopped:
            rtbci.batch("config.toml", "plan.csv", "out.csv", overrides=overrides, progress=stop)
        return stopped.value.args[0]

    assert share_reused() == 1
    assert share_reused("stages.p300.high_hz=12") == 0
    shutil.copyfile("waits2.xdf", "good2.xdf")
    assert share_reused() == 0.5
    (study / "trouble.py").write_text(STAGE + "\n")
    assert share_reused() == 0


def task_for(study, code="any"):
    files = {"train": [], "test": [str(study / "good1.xdf")]}
    return RowTask(tables={}, config_folder=".", working_folder=".", code=code, **files)


def test_a_new_file_of_events_or_another_rtbci_makes_a_row_run_again(study):
    before = fingerprint_of(task_for(study), ())
    (study / "good10.xdf").touch()
    assert fingerprint_of(task_for(study), ()) == before != fingerprint_of(task_for(study, "newer"), ())
    (study / "good1_events.tsv").touch()
    assert fingerprint_of(task_for(study), ()) != before


def test_a_long_journal_is_read_and_a_damaged_one_is_begun_afresh(tmp_path):
    path, outcome = tmp_path / "out.journal.json", RowOutcome(warnings=["long" * 1_000_000])
    Journal(path).add("ann", "print", outcome)
    assert Journal(path).earlier_outcome("ann", "print") == outcome
    path.write_bytes(path.read_bytes()[:100])
    assert Journal(path).earlier_outcome("ann", "print") is None


def test_a_worker_with_another_rtbci_refuses(study):
    assert "another version" in RowOutcome.from_json(run_alone(task_for(study).to_json())).error


@pytest.mark.parametrize("output", ["plan.csv", "good1.xdf", "out.html", "no/out.csv"])
def test_no_other_file_is_overwritten(study, output):
    write_plan(study, row("good"))
    with pytest.raises(rtbci.InputError, match="Choose another"):
        rtbci.batch("config.toml", "plan.csv", output)


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(study, processes):
    from distributed import LocalCluster

    write_plan(study, row("waits"), row("good"), row("crashes"))
    expected = rtbci.batch("config.toml", "plan.csv", "out.csv"), (study / "out.csv").read_bytes()
    (study / "out.journal.json").unlink()
    (study / "hold").touch()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(study)}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, memory_limit=None, **options) as cluster:
        batch = processes.start(
            "batch", "config.toml", "plan.csv", "-o", "out.csv", "--dask", cluster.scheduler_address
        )
        row_process = held_process(study)
        dask_worker = row_process.parent()
        assert dask_worker.pid in [nanny.pid for nanny in cluster.workers.values()]
        dask_worker.kill()
        row_process.kill()
        (study / "hold").unlink()
        assert batch.wait(120) == 1, processes.output(batch)
    assert [one["status"] for one in expected[0]] == ["done", "done", "failed"]
    assert (study / "out.csv").read_bytes() == expected[1]


def test_a_scheduler_that_is_not_there_is_named(study, monkeypatch):
    monkeypatch.setattr("rtbci.offline.batch.cluster.CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(rtbci.InputError, match="cannot reach a Dask scheduler"):
        rtbci.batch("config.toml", [row("good")], "out.csv", dask=free_endpoint())
    assert not (study / "out.csv").exists()


def test_the_work_of_a_batch_grows_in_step_with_its_rows(tmp_path):
    def calls(count):
        extras = {f"item{column}": column for column in range(30)}
        plan = [{"name": f"p{row}", "train": "missing.xdf", "test": "absent.xdf"} | extras for row in range(count)]
        with cProfile.Profile() as profile:
            assert len(rtbci.batch("p300", plan, tmp_path / f"results{count}.csv")) == count
        return sum(function.callcount for function in profile.getstats())

    calls(1)  # imports and caches
    assert calls(200) < 11 * calls(20)
