"""Every kind of motion stream gives the orientation that made it, or is refused with a reason."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import rtbci
from rtbci.base.errors import InputError
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory
from rtbci.streams.info import Channel, StreamInfo
from tests.support import of, pipeline_for, run

RATE_HZ = 100.0
TIMES = np.arange(2000) / RATE_HZ


def turned(times):
    return Rotation.from_rotvec([0.3, -0.2, 1]) * Rotation.from_rotvec(0.7 * np.sin(np.outer(times, [1.3, 0.9, 0.5])))


TRUE = turned(TIMES)
RATES = (turned(TIMES - 1 / RATE_HZ).inv() * TRUE).as_rotvec() * RATE_HZ
GRAVITY, FIELD = TRUE.inv().apply([0, 0, 9.81]), TRUE.inv().apply([0, 20, -45])


def stream(labels, rows, units=("",), kind="MoCap", stamps=TIMES, rate_hz=RATE_HZ):
    labels = labels.split(",")
    channels = tuple(map(Channel, labels, np.repeat(units, len(labels) // len(units)).tolist()))
    return in_memory(StreamInfo("sensor", kind, channels, rate_hz), np.array(rows, float), 100 + stamps)


def imu(rates=RATES, gravity=GRAVITY, units=("rad/s", "m/s^2"), labels="gx,gy,gz,ax,ay,az", **options):
    return stream(labels, np.hstack([rates, gravity]), units, **options)


def config(motion=(), **others):
    return {"streams": {"motion": dict(motion), **others}, "stages": {"tracker": {}}}


def poses(*streams, motion=(), **others):
    return of("pose", run(config(motion, **others), None, Recording(Path("test"), list(streams), True)))


def errors_deg(found):
    """Of the whole orientation and of the tilt alone, once the fusion has settled."""
    found = found[len(found) // 3 :]
    got = Rotation.from_quat([pose.quaternion for pose in found], scalar_first=True)
    true = turned(np.array([pose.t for pose in found]) - 100)
    cosines = (got.inv().apply([0, 0, 1]) * true.inv().apply([0, 0, 1])).sum(1)
    return np.degrees([(got.inv() * true).magnitude().mean(), np.arccos(np.minimum(cosines, 1)).mean()])


@pytest.mark.parametrize(
    ("labels", "units", "scales"),
    [
        ("gx,gy,gz,ax,ay,az", ("rad/s", "m/s²"), (1, 1)),
        ("GYROX,GYROY,GYROZ,ACCX,ACCY,ACCZ", ("degrees per second", "g"), (57.296, 1 / 9.81)),
        ("Gyr_X,Gyr_Y,Gyr_Z,ACC_X,ACC_Y,ACC_Z", ("dps", "milliGs"), (57.296, 1000 / 9.81)),
        ("Gyro X (°/s),Gyro Y (°/s),Gyro Z (°/s),Accel 0 [g],Accel 1 [g],Accel 2 [g]", ("",), (57.296, 1 / 9.81)),
    ],
)
def test_raw_sensors_in_any_unit(labels, units, scales):
    found = poses(imu(RATES * scales[0], GRAVITY * scales[1], units, labels))
    assert len(found) == len(TIMES) and errors_deg(found)[1] < 0.3
    np.testing.assert_allclose([pose.angular_velocity for pose in found], RATES, atol=0.02)


def test_only_a_magnetometer_gives_the_heading():
    nine = stream("az,ay,ax,gx,gy,gz,mx,my,mz", np.hstack([GRAVITY[:, ::-1], RATES, FIELD]), ("m/s2", "rad/s", ""))
    assert errors_deg(poses(nine))[0] < 1 and errors_deg(poses(nine, motion={"use_magnetometer": False}))[0] > 30


@pytest.mark.parametrize("fault", ["no rate", "wrong rate", "lost samples", "gap", "not finite", "bursts", "bias"])
def test_a_raw_streams_faults_cost_little(fault):
    rates, gravity, stamps, kept = RATES.copy(), GRAVITY.copy(), TIMES.copy(), np.ones(len(TIMES), bool)
    if fault == "lost samples":
        kept = np.arange(len(TIMES)) % 200 < 190
    elif fault == "gap":
        kept[200:400] = False
    elif fault == "not finite":
        rates[::97], gravity[::31, 1], gravity[0], rates[500, 0] = np.nan, np.inf, np.nan, 1e30
    elif fault == "bursts":
        stamps = TIMES[2::3].repeat(3)
        kept = np.arange(len(stamps))
    elif fault == "bias":
        rates += np.radians([3, -2, 2])
    rate_hz = {"no rate": None, "wrong rate": 250.0}.get(fault, RATE_HZ)
    found = poses(imu(rates[kept], gravity[kept], stamps=stamps[kept], rate_hz=rate_hz))
    assert errors_deg(found)[1] < (4 if fault == "bias" else 2)  # a bias takes some tens of seconds to learn


GYROSCOPE = stream("X,Y,Z", np.degrees(RATES), ("dps",), "GYRO")
ACCELEROMETER = stream("X,Y,Z", GRAVITY[::2] / 9.81, ("g",), "ACC", TIMES[::2], RATE_HZ / 2)


def test_sensors_in_streams_of_their_own():
    magnetometer = stream("X,Y,Z", FIELD[::5], kind="MAG", stamps=TIMES[::5], rate_hz=RATE_HZ / 5)
    assert errors_deg(poses(GYROSCOPE, ACCELEROMETER, motion={"type": "GYRO"}))[1] < 0.3
    assert errors_deg(poses(GYROSCOPE, ACCELEROMETER, magnetometer, motion={"type": "GYRO"}, magnetometer={}))[0] < 1


def test_a_pose_does_not_wait_for_an_accelerometer_that_is_late_or_gone():
    pipeline, found = pipeline_for(config({"type": "GYRO"})), []
    pipeline.connect("motion", GYROSCOPE.info)
    pipeline.connect("accelerometer", ACCELEROMETER.info)
    for start in range(0, len(TIMES), 12):
        rows = slice(start, start + 12)
        chunk = of("pose", pipeline.push_motion(np.degrees(RATES[rows]), 100 + TIMES[rows]))
        assert len(chunk) == (len(TIMES[rows]) if start else 0)
        found += chunk
        if start < 1600:
            assert not list(pipeline.push_motion(GRAVITY[rows] / 9.81, 100 + TIMES[rows], "accelerometer"))
    assert errors_deg(found)[1] < 1 and pipeline.problems.counts["accelerometer_missing"]


def test_sensors_inside_an_eeg_stream():
    eeg_uv = np.random.default_rng(0).normal(0, 10, (len(TIMES), 2))
    amplifier = stream(",,,,,,,", np.hstack([eeg_uv, GRAVITY / 9.81, np.degrees(RATES)]), kind="Data")
    motion = {"accelerometer": [3, 4, 5], "accelerometer_unit": "g", "gyroscope": [6, 7, 8], "gyroscope_unit": "deg/s"}
    tables = config(motion | {"type": "Data"}, eeg={"type": "Data", "channels": [1, 2]})
    events = run(tables, None, Recording(Path("test"), [amplifier], True))
    assert of("quality", events) and errors_deg(of("pose", events))[1] < 0.3


def test_raw_sensors_from_a_table(tmp_path):
    heading = "time,Gyroscope X,Gyroscope Y,Gyroscope Z,Accelerometer X,Accelerometer Y,Accelerometer Z"
    np.savetxt(tmp_path / "imu.csv", np.c_[100 + TIMES, RATES, GRAVITY], "%.5f", ",", header=heading, comments="")
    tables = config({"gyroscope_unit": "rad/s", "accelerometer_unit": "m/s^2"})
    assert errors_deg(of("pose", rtbci.process(tables, tmp_path / "imu.csv")))[1] < 0.3


YAW_PITCH_ROLL = TRUE.as_euler("ZYX", degrees=True)


@pytest.mark.parametrize(
    ("labels", "rows", "unit", "motion"),
    [
        ("roll,pitch,yaw", YAW_PITCH_ROLL[:, ::-1], "degrees", {"convention": "Intrinsic ZYX"}),
        ("yaw,pitch,roll", YAW_PITCH_ROLL, "deg", {"convention": "extrinsic xyz"}),
        ("Euler_X,Euler_Y,Euler_Z", YAW_PITCH_ROLL[:, ::-1], "°", {"convention": "intrinsic zyx"}),
        ("alpha,beta,gamma", TRUE.as_euler("ZXY"), "", {"convention": "intrinsic zxy", "angle_unit": "radians"}),
        ("a,b,c", TRUE.as_euler("zxz")[:, ::-1], "rad", {"convention": "extrinsic zxz", "channels": ["c", "b", 1]}),
        ("x,y,z", TRUE.as_rotvec(), "rad", {"convention": "axis-angle"}),
        (",,", TRUE.as_quat(canonical=True)[:, :3], "", {"convention": "android"}),
    ],
)
def test_angles_of_every_convention(labels, rows, unit, motion):
    rows = rows.copy()
    rows[5, 1] = np.inf
    found = poses(stream(labels, rows, (unit,)), motion=motion)
    assert len(found) == len(TIMES) - 1 and errors_deg(found)[0] < 0.05
    assert np.abs([pose.angular_velocity for pose in found[50:]] - RATES[51:]).mean() < 0.03


SPINNING = np.c_[(TIMES + np.pi) % (2 * np.pi) - np.pi, 0 * TIMES, 0 * TIMES]
ZYX = {"convention": "intrinsic zyx"}


@pytest.mark.parametrize(
    ("source", "motion", "complaint"),
    [
        (imu(units=("", "g")), {}, "does not state its gyroscope unit.*gyroscope_unit"),
        (imu(units=("rad/s", "microvolts")), {}, '"microvolts" is no accelerometer unit'),
        (imu(units=("rad/s", "g")), {}, r"reads 9\.8 g.*accelerometer_unit"),
        (imu(gravity=GRAVITY / 9.81), {}, r"reads 0\.1 g"),
        (imu(units=("deg/s", "m/s^2")), {}, "far slower.*gyroscope_unit"),
        (imu(np.degrees(RATES)), {}, "far faster.*gyroscope_unit"),
        (imu(0 * RATES + 1.5, 0 * GRAVITY + [0, 0, 9.81]), {}, "far faster"),
        (imu(labels="gx,gy,gz,FreeAcc_X,FreeAcc_Y,FreeAcc_Z"), {}, "no accelerometer"),
        (imu(labels="a gyr x,a gyr y,a gyr z,b gyr x,b gyr y,b gyr z"), {}, "6 gyroscope channels"),
        (imu(), {"gyroscope": [1, 2, 9]}, "names channel 9"),
        (stream("yaw,pitch,roll", YAW_PITCH_ROLL, ("deg",)), {}, "streams.motion.convention"),
        (stream("yaw,pitch,roll", YAW_PITCH_ROLL, ("deg",)), {"convention": "zyx"}, "is not known"),
        (stream("yaw,pitch,roll", YAW_PITCH_ROLL, ("deg",)), {"convention": "intrinsic xyz"}, "not clear which"),
        (stream("yaw,pitch,roll", YAW_PITCH_ROLL), ZYX, "does not state its angle unit"),
        (stream("yaw,pitch,roll", YAW_PITCH_ROLL, ("rad",)), ZYX, "like degrees"),
        (stream("yaw,pitch,roll", SPINNING, ("deg",)), ZYX, "like radians"),
        (stream("x,y,z", TRUE.as_rotvec()), {"convention": "android"}, "longer than 1"),
        (replace(GYROSCOPE, info=replace(GYROSCOPE.info, format="string")), {"name": "sensor"}, "holds text"),
    ],
)
def test_nothing_is_guessed(source, motion, complaint):
    with pytest.raises(InputError, match=complaint):
        poses(source, motion=motion)


def test_a_heading_may_count_on_through_many_turns():
    assert len(poses(stream("yaw,pitch,roll", np.unwrap(SPINNING, axis=0), ("rad",)), motion=ZYX)) == len(TIMES)


@settings(max_examples=12)
@given(
    st.sampled_from([None, 0.1, 3.0, 100.0, 40_000.0]),
    st.lists(st.sampled_from([0, 1e-7, 0.01, 0.01, 0.2, 0.49, -0.3, -50, 1e6, np.nan]), min_size=1, max_size=4),
    st.booleans(),
)
def test_any_stamps_give_finite_poses_or_a_reason(rate_hz, intervals_s, raw):
    intervals_s = np.repeat(np.resize(intervals_s, 8).astype(float), 150)
    stamps = np.nancumsum(intervals_s) + 0 * intervals_s
    rows = np.hstack([RATES / 10, 0 * GRAVITY + [0, 0, 9.81]]) if raw else TRUE.as_quat()
    source = imu(rate_hz=rate_hz) if raw else stream("qx,qy,qz,qw", rows, rate_hz=rate_hz)
    pipeline = pipeline_for(config())
    pipeline.connect("motion", source.info)
    with suppress(InputError):
        for start in range(0, len(stamps), 50):
            for event in pipeline.push_motion(rows[start : start + 50].copy(), stamps[start : start + 50]):
                assert np.isfinite([event.t, *getattr(event, "angular_velocity", ())]).all()
                assert event.type != "pose" or np.linalg.norm(event.quaternion) == pytest.approx(1)
