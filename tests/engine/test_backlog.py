import numpy as np

from rtbci.engine.backlog import MOTION_LAG_S, Backlog, LearnerBatch
from rtbci.streams.types import Motion


def test_single_motion_samples_reach_the_learners_joined_though_a_gyroscope_comes_and_goes():
    times, values = np.arange(300) / 100, np.random.default_rng(0).normal(size=(300, 7))
    motions = [
        Motion(values[[n], :4], times[[n]], values[[n], 4:] if 50 <= n < 120 else None) for n in range(len(times))
    ]
    backlog = Backlog()
    due = backlog.advance(LearnerBatch(MOTION_LAG_S + 1.995, motions=motions)).motions
    due += backlog.advance(LearnerBatch(reason="end_of_data")).motions
    assert [len(one.times) for one in due] == [50, 70, 80, 100]
    np.testing.assert_array_equal(np.concatenate([one.times for one in due]), times)
    np.testing.assert_array_equal(np.concatenate([one.quaternions for one in due]), values[:, :4])
    np.testing.assert_array_equal(due[1].angular_velocities, values[50:120, 4:])
