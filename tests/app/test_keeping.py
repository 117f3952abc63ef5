"""What `rtbci start` keeps and shows, in real Chromium, with real LSL and the real service."""

import json
import shutil
import sys
import tomllib
from contextlib import ExitStack, contextmanager

import pylsl
import pytest
import zmq
from playwright.sync_api import expect

import rtbci
from rtbci.base.private import is_private
from rtbci.events import Text
from rtbci.live.private import PUBLIC_TYPES
from rtbci.recordings.formats.readers import open_recording
from rtbci.simulation.head import HeadSettings
from rtbci.simulation.person import be_a_person
from tests.app.test_start import SLOW, beside, enter_at
from tests.base.test_store import held_elsewhere
from tests.support import ROOT, Source, eeg_info, eventually, free_endpoint, free_port, part, until

RELEASED = ROOT / "tests/samples/folder_v1"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's files")


@pytest.fixture
def start(processes):
    """Starts the speller in the folder "kept". Gives the process, the page's address and the endpoint."""
    port = free_port()
    endpoint = free_endpoint()

    def start(*more, **options):
        command = "start", "speller", "--folder", "kept", "--port", port, "--no-browser"
        program = processes.start(*command, "--set", f"publish.endpoint={endpoint}", *more, **options)
        return program, processes.address(program, "speller"), endpoint

    return start


def released_amplifier():
    return Source(eeg_info("Cz", "Pz", "Oz", rate_hz=100, name="simulated-eeg"))


def test_a_released_folder_opens_whole_and_is_tightened_when_asked(start, processes, visit):
    home = shutil.copytree(RELEASED, processes.folder / "kept") / "Weiß"
    before = {path.name: path.read_bytes() for path in home.iterdir()}
    home.chmod(0o755)
    with released_amplifier():
        with held_elsewhere(home, is_folder=True):
            _, address, _ = start()
            page = visit(address)
            expect(page.locator("#name")).to_have_value("Weiß")
            page.click("#connect")
            expect(page.locator("#setup-error")).to_contain_text('Weiß" is in use')
        page.click("#connect")
        page.click("#electrode-actions [data-action=use]")
        expect(page.locator("#typed")).to_have_text("HI THERE ")
        expect(page.locator("#board.gentle")).to_be_visible()
        page.click("#pause")
        if sys.platform != "win32":
            page.click("text=Make it private")
            expect(page.locator("#keeping-warnings")).to_be_empty()
            assert all(map(is_private, [home, *home.iterdir()]))
        assert "letters a minute" in page.request.get(address + "report").text()
        assert all((home / name).read_bytes() == before[name] for name in before.keys() - {"speller.model"})
        page.click("#card [data-action=go_on]")
        page.click("#tools >> text=Undo")
        eventually(lambda: (home / "text.txt").read_text() != "HI THERE ")
    assert [path.read_text() for path in home.glob("earlier-texts/*.txt")] == ["HI THERE "]
    assert tomllib.loads((home / "speller.toml").read_text())["markers"] == {"delay_s": 0.01}
    assert open_recording(min(home.glob("*.xdf"))).count_markers()


@linux_only
def test_on_a_full_disk_typing_goes_on_and_is_saved_once_there_is_room(start, processes, visit):
    import resource

    home = shutil.copytree(RELEASED, processes.folder / "kept") / "Weiß"
    with released_amplifier():
        program, address, _ = start()
        resource.prlimit(program.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        page = visit(address)
        page.click("#connect")
        page.click("#electrode-actions [data-action=use]")
        page.click("#tools >> text=Undo")
        expect(page.locator("#unsaved")).to_contain_text("the text")
        expect(page.locator("#recording")).to_have_text("Not recording")
        page.keyboard.press("Escape")
        expect(page.locator("#keeping-warnings")).to_contain_text("the recording")
        typed = page.locator("#typed").text_content()
        assert typed != (home / "text.txt").read_text() == "HI THERE "

        resource.prlimit(program.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        expect(page.locator("#unsaved")).to_be_hidden()
        expect(page.locator("#recording")).to_have_text("Recording")
        assert (home / "text.txt").read_text() == json.loads((home / "speller.json").read_text())["typed"] == typed
        program.terminate()
        assert program.wait(30) == 0
    assert len(part(open_recording(max(home.glob("*.xdf"), key=lambda path: path.stat().st_mtime)))[1])


def test_a_first_calibration_goes_on_with_its_examples_after_a_crash(start, processes, visit):
    def weak_person(stop):  # with no response, so that no model can be ready before the crash
        be_a_person(HeadSettings(p300_uv=0, channels=["Cz", "Pz"]), "", stop)

    def examples(events):
        return until(events, lambda event: event.type == "calibration")[-1].examples

    with beside(weak_person):
        program, address, endpoint = start()
        page = visit(address)
        with rtbci.subscribe(endpoint, topics=["calibration"]) as events:
            page.click("#connect")
            enter_at(page, "Start the calibration")
            examples(events)
            before = examples(events)
            program.kill()
            program.wait()
        with rtbci.subscribe(endpoint, topics=["calibration"]) as events:
            start()
            page.click("#connect")
            enter_at(page, "Go on with the calibration")
            assert examples(events) > before
            assert page.locator("#progress-bar").evaluate("bar => bar.value") >= 0.05


@contextmanager
def eavesdropping(endpoint):
    """Gives a function that returns all that has come on ZeroMQ, and on every LSL stream of text."""
    resolver = pylsl.ContinuousResolver(pred="channel_format='string'")
    inlets, heard = {}, []
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.subscribe(b"belief/")
        socket.connect(endpoint)

        def listen():
            while socket.poll(0):
                heard.append(json.loads(socket.recv_multipart()[1]))
            for found in resolver.results():
                if found.uid() not in inlets:
                    inlets[found.uid()] = pylsl.StreamInlet(found)
            for inlet in inlets.values():
                heard.extend(json.loads(text) for (text,) in inlet.pull_chunk()[0])
            return heard

        yield listen
    inlets.clear()


def history_of(status, kind):
    with ExitStack() as stack:
        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.DEALER))
        socket.connect(f"tcp://127.0.0.1:{status['history_port']}")
        socket.send_json({"run": status["run"], "type": kind, "first": 0, "last": 10**6})
        assert socket.poll(30_000)
        return socket.recv_multipart()[1:]


def test_in_private_mode_the_person_types_and_nothing_of_it_is_on_lsl_or_zeromq(start, processes, visit):
    (processes.folder / "quick.toml").write_text("[speller]\ncalibration_s = 10\n[publish]\nlsl = true\n")
    program, address, endpoint = start("--simulate", "--config", "quick.toml")
    page = visit(address)
    with eavesdropping(endpoint) as listen:
        expect(page.locator("#keeping summary")).to_contain_text("Others on the network can read")
        enter_at(page, "Start the calibration")
        eventually(lambda: any("items" in one for one in listen()))  # so the listener does hear markers
        eventually(lambda: any(one.get("type") == "p300" for one in listen()))
        page.click("#pause")
        page.click("#keeping summary")
        page.click("#private-mode")
        expect(page.locator("#private")).to_be_visible()
        public_run = next(one["run"] for one in listen() if "run" in one)
        eventually(lambda: any(one.get("run", public_run) != public_run for one in listen()))
        listen().clear()
        enter_at(page, "Go on")
        page.wait_for_function("() => document.querySelector('#typed:not([hidden])')?.textContent.length > 1", **SLOW)
        page.click("#tools >> text=Undo")
        page.click("#pause")
        page.wait_for_timeout(1500)
        heard = listen()
    assert {"status", "calibration"} <= {one.get("type") for one in heard} <= PUBLIC_TYPES
    assert not any(key in json.dumps(heard) for key in ("choice", "items", "context", "HELLO"))
    status = [one for one in heard if one["type"] == "status"][-1]
    assert status["newest_seq"].keys() <= PUBLIC_TYPES and history_of(status, "calibration")
    assert not any(history_of(status, kind) for kind in ("p300", "selection", "text"))

    program.kill()
    program.wait()
    start("--simulate")
    expect(page.locator("#electrodes")).to_be_visible()
    expect(page.locator("#private")).to_be_visible()


def test_in_private_mode_a_call_goes_out_without_the_text():
    inside = []
    overrides = ["publish.endpoint=tcp://127.0.0.1:*", "publish.private=true"]
    with (
        rtbci.serve("clean", overrides=overrides, on_private_event=inside.append) as service,
        rtbci.subscribe(service.endpoint, topics=["status", "text"]) as events,
    ):
        until(events, lambda event: event.type == "status")
        for command in None, "SPEAK", "CALL":
            service.publish(Text(t=0, decided_at=0, text="SECRET", removed=1, added="T", command=command))
        call = until(events, lambda event: event.type == "text")[-1]
    assert (call.command, call.seq, call.text, call.added) == ("CALL", 0, "", "")
    assert [event.text for event in inside] == ["SECRET"] * 3
