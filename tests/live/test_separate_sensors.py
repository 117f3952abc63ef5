"""A gyroscope and an accelerometer as two live streams, sent the way muselsl does."""

import time

import numpy as np

import rtbci
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.motion.angles import rotate
from tests.support import eventually, free_endpoint

UP_G = np.array([0.6, 0.0, 0.8])


def test_two_streams_in_unix_time_give_one_pose(outlet, tmp_path):
    outlets = [
        (outlet(StreamInfo("headband", kind, tuple(Channel(axis, unit) for axis in "XYZ"), 52.0, source_id="one")), row)
        for kind, unit, row in (("GYRO", "dps", 20 * UP_G), ("ACC", "g", UP_G))
    ]
    config = {
        "streams": {
            "motion": {"name": "headband", "type": "GYRO"},
            "accelerometer": {"name": "headband", "type": "ACC"},
        },
        "stages": {"tracker": {}},
        "publish": {"endpoint": free_endpoint()},
    }
    poses = []
    with (
        rtbci.serve(config, record=tmp_path / "run.xdf") as service,
        rtbci.subscribe(service.endpoint, topics=["pose"]) as events,
    ):

        def enough():
            for one, row in outlets:
                one.push(np.tile(row, (3, 1)), np.full(3, time.time()))
            poses.extend(event for event in iter(lambda: events.receive(0.005), None) if event.type == "pose")
            return len(poses) > 30

        eventually(enough)
    replayed = [event for event in rtbci.process(config, tmp_path / "run.xdf") if event.type == "pose"]
    for pose in poses[-1], replayed[-1]:
        np.testing.assert_allclose(rotate(UP_G, np.array(pose.quaternion)), [0, 0, 1], atol=0.03)
        np.testing.assert_allclose(pose.angular_velocity, np.radians(20) * UP_G, atol=0.02)
