"""The subscriber in C on the service's events, and Docker Compose on our file."""

import json

import pytest

import rtbci
from tests.support import ROOT, until


def test_the_subscriber_in_c_prints_the_services_decisions(peers, processes, files):
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror"
    peers.run("cc", *flags, ROOT / "examples/subscriber.c", "-o", "subscriber", "-lzmq", "-lcjson")
    _, endpoint = processes.serve("p300", "--model", files / "full.model")
    with rtbci.subscribe(endpoint, topics=["p300", "status"]) as events:
        subscriber = peers.start("./subscriber", endpoint)
        until(events, lambda event: event.type == "status")
        processes.start("replay", files / "later.xdf", "--speed", 4, "--loop")
        heard = until(events, lambda event: event.type == "p300" and event.seq >= 60)
    subscriber.terminate()
    printed = dict(line.split() for line in subscriber.stdout)
    expected = {f"{event.t:.6f}": event.probability for event in heard if event.type == "p300"}
    both = [t for t in expected if t in printed and expected[t] is not None]
    assert len(both) > 30
    assert [float(printed[t]) for t in both] == pytest.approx([expected[t] for t in both], rel=1e-5)


def test_compose_takes_our_file_with_each_of_its_profiles(peers):
    """It needs no Docker engine for this, and so builds and starts nothing."""

    def services(*options):
        command = "--file", ROOT / "docker-compose.yml", *options, "config", "--format", "json"
        return json.loads(peers.run(peers.bin / "docker-compose", *command))["services"]

    assert services().keys() == {"service", "replay", "listener"}
    every = services("--profile", "*")
    assert every.keys() == {"service", "replay", "listener", "live", "start", "batch"}
    assert {one["build"]["context"] for one in every.values()} == {str(ROOT)}
    assert not any("ports" in one for one in every.values())
    assert "service" in every["listener"]["depends_on"]
