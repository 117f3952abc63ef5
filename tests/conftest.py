import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import logging
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import settings

from rtbci.engine.config import load_config
from rtbci.lsl.library import confine
from rtbci.lsl.outlet import Outlet
from rtbci.offline.calibration import calibrate
from rtbci.recordings.formats.xdf_writer import save_xdf
from tests.support import Processes, session

pytest_plugins = ["tests.browser"]

LSL_PORTS = 96

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    # Before anything opens LSL; children inherit it. Workers that shared their ports would now and then run out.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    confine(Path(folder.name), ports=LSL_PORTS, first_port=17000 + worker * LSL_PORTS)


@pytest.fixture(autouse=True)
def usual_log_level():
    """The benchmarks, which some tests import, silence the warnings that other tests look for."""
    logging.getLogger("rtbci").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def training():
    return session("eeg.seed=1", "speller.text=CALIBRATE_ME")


@pytest.fixture(scope="session")
def later():
    """Twenty seconds of the same person: two letters and three reaches."""
    return session("eeg.seed=2", "speller.text=HI", "speller.repetitions=5", "reaching.first_s=3")


@pytest.fixture(scope="session")
def model(training):
    return calibrate(load_config("full"), [training])


@pytest.fixture(scope="session")
def files(tmp_path_factory, training, later, model):
    folder = tmp_path_factory.mktemp("files")
    save_xdf(folder / "training.xdf", training.streams)
    save_xdf(folder / "later.xdf", [stream for stream in later.streams if stream.info.type != "MoCapTruth"])
    model.save(folder / "full.model")
    return folder


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def outlet():
    """Opens outlets that end with the test. A failure's traceback would keep them in sight of later tests."""
    with ExitStack() as opened:
        yield lambda info: opened.enter_context(closing(Outlet(info)))


@pytest.fixture(scope="session")
def public_data():
    if "RTBCI_DATA" not in os.environ:
        pytest.skip("RTBCI_DATA does not name the public recordings")
    return Path(os.environ["RTBCI_DATA"])
