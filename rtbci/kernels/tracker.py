"""Orientation filters. Quaternions are w x y z; angles are radians, in the body's frame."""

import math

from rtbci.base.arrays import Floats
from rtbci.kernels.compile import helper, kernel

Quaternion = tuple[float, float, float, float]

# Columns of `modes`. The axes are alike, so each mode needs only one 2×2 covariance of angle and rate.
ANGLE, RATE, P_ANGLE, P_CROSS, P_RATE, PROBABILITY = 0, 3, 6, 7, 8, 9
MODE_COLUMNS = 10
# Slots of `state`, after the reference quaternion.
TIME, SAMPLE_COUNT, NOISE, PREDICTION_ERROR, LAST_RESIDUAL = 4, 5, 6, 7, 8
STATE_SIZE = 11
# Slots of `parameters`.
LEAST_NOISE, START_RATE, WARNED_START_RATE, STOP_RATE, DIFFUSION = range(5)  # one diffusion a mode

RESTART_AFTER_S = 0.5
NOISE_MEMORY = 300.0  # samples
NOISE_SETTLED = 10  # samples, after which one counts for no more than this many times the noise:
NOISE_OUTLIER = 6.0


@helper
def _product(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@helper
def _angles_to(state: Floats, measured: Floats) -> tuple[float, float, float]:
    """The shorter rotation from the reference to `measured`, whichever sign that has."""
    w, x, y, z = _product(
        (state[0], -state[1], -state[2], -state[3]), (measured[0], measured[1], measured[2], measured[3])
    )
    sine = math.sqrt(x * x + y * y + z * z) + 1e-300
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w)
    return x * scale, y * scale, z * scale


@helper
def _rotate(state: Floats, x: float, y: float, z: float) -> None:
    angle = math.sqrt(x * x + y * y + z * z) + 1e-300
    scale = math.sin(angle / 2) / angle
    q = _product((state[0], state[1], state[2], state[3]), (math.cos(angle / 2), x * scale, y * scale, z * scale))
    length = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    for i in range(4):
        state[i] = q[i] / length


@helper
def _transition(modes: Floats, source: int, to: int, start: float, stop: float) -> float:
    """The probability of having been in one mode and being in another now. Mode 0 is rest."""
    leave = start if source == 0 else stop
    return float(modes[source, PROBABILITY] * (1 - leave if source == to else leave / (len(modes) - 1)) + 1e-200)


@helper
def _mix(modes: Floats, mixed: Floats, start: float, stop: float) -> None:
    """Each mode's prior, as a blend of all the modes that lead to it."""
    for j in range(len(modes)):
        probability = p_angle = p_cross = p_rate = 0.0
        for k in range(P_ANGLE):
            mixed[j, k] = 0.0
        for i in range(len(modes)):
            transition = _transition(modes, i, j, start, stop)
            probability += transition
            for k in range(P_ANGLE):
                mixed[j, k] += transition * modes[i, k]
        scale = 1 / probability
        for k in range(P_ANGLE):
            mixed[j, k] *= scale
        for i in range(len(modes)):
            share = _transition(modes, i, j, start, stop) * scale / 3
            for axis in range(3):
                angle = modes[i, ANGLE + axis] - mixed[j, ANGLE + axis]
                rate = modes[i, RATE + axis] - mixed[j, RATE + axis]
                p_angle += share * (modes[i, P_ANGLE] + angle * angle)
                p_cross += share * (modes[i, P_CROSS] + angle * rate)
                p_rate += share * (modes[i, P_RATE] + rate * rate)
        mixed[j, P_ANGLE], mixed[j, P_CROSS], mixed[j, P_RATE] = p_angle, p_cross, p_rate
        mixed[j, PROBABILITY] = probability


@kernel("void(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, :, ::1], f8[:, ::1])")
def track_mixture(
    measured: Floats, times: Floats, warned: Floats, parameters: Floats, state: Floats, tables: Floats, poses: Floats
) -> None:
    """The loop of `MixtureFilter`, which gives the model. `measured` is (samples, 4).

    Writes a quaternion and the probability of moving to `poses`, and the angular velocity if that has eight columns.
    A `warned` sample is likelier to start a movement.
    `state[PREDICTION_ERROR]` adds up the squared errors of prediction, which calibration minimises.
    """
    modes, mixed = tables[0], tables[1]
    for n in range(len(measured)):
        dt = times[n] - state[TIME]
        state[TIME] = times[n]
        if state[SAMPLE_COUNT] == 0 or not 0 < dt < RESTART_AFTER_S:
            for i in range(4):
                state[i] = poses[n, i] = measured[n, i]
            for j in range(len(modes)):
                for k in range(MODE_COLUMNS):
                    modes[j, k] = 0.0
                modes[j, P_ANGLE], modes[j, P_RATE], modes[j, PROBABILITY] = 1e-2, 1.0, 0.1 if j else 1.0
            state[SAMPLE_COUNT] = 1.0
            for k in range(4, poses.shape[1]):
                poses[n, k] = 0.0
            continue
        observed = _angles_to(state, measured[n])
        start = parameters[START_RATE] + warned[n] * (parameters[WARNED_START_RATE] - parameters[START_RATE])
        _mix(modes, mixed, 1 - math.exp(-start * dt), 1 - math.exp(-parameters[STOP_RATE] * dt))

        # The sensor's noise: from one residual to the next, movement cancels and noise doubles.
        change = 0.0
        for axis in range(3):
            residual = observed[axis]
            for j in range(len(modes)):
                residual -= mixed[j, PROBABILITY] * (mixed[j, ANGLE + axis] + dt * mixed[j, RATE + axis])
            change += (residual - state[LAST_RESIDUAL + axis]) * (residual - state[LAST_RESIDUAL + axis]) / 6
            state[PREDICTION_ERROR] += residual * residual
            state[LAST_RESIDUAL + axis] = residual
        if state[SAMPLE_COUNT] > NOISE_SETTLED and change > NOISE_OUTLIER * state[NOISE] + 1e-9:
            change = NOISE_OUTLIER * state[NOISE] + 1e-9
        remembered = state[SAMPLE_COUNT] if state[SAMPLE_COUNT] < NOISE_MEMORY else NOISE_MEMORY
        state[NOISE] += (change - state[NOISE]) / remembered
        state[SAMPLE_COUNT] += 1
        noise = state[NOISE] if state[NOISE] > parameters[LEAST_NOISE] else parameters[LEAST_NOISE]

        best = -math.inf
        for j in range(len(modes)):
            diffusion = parameters[DIFFUSION + j]
            p_angle, p_cross, p_rate, moves = mixed[j, P_ANGLE] + diffusion * dt, 0.0, 0.0, 0.0
            if j:
                moves = 1.0
                p_rate = mixed[j, P_RATE] + diffusion * dt
                p_cross = mixed[j, P_CROSS] + dt * (mixed[j, P_RATE] + diffusion * dt / 2)
                p_angle = mixed[j, P_ANGLE] + dt * (
                    2 * mixed[j, P_CROSS] + dt * (mixed[j, P_RATE] + diffusion * dt / 3)
                )
            variance, squares = p_angle + noise, 0.0
            for axis in range(3):
                rate = moves * mixed[j, RATE + axis]
                angle = mixed[j, ANGLE + axis] + dt * rate
                residual = observed[axis] - angle
                squares += residual * residual
                modes[j, ANGLE + axis] = angle + p_angle / variance * residual
                modes[j, RATE + axis] = rate + p_cross / variance * residual
            modes[j, P_ANGLE], modes[j, P_CROSS] = p_angle * noise / variance, p_cross * noise / variance
            modes[j, P_RATE] = p_rate - p_cross * p_cross / variance
            modes[j, PROBABILITY] = math.log(mixed[j, PROBABILITY]) - 1.5 * math.log(variance) - squares / variance / 2
            best = modes[j, PROBABILITY] if modes[j, PROBABILITY] > best else best
        total = x = y = z = 0.0
        for j in range(len(modes)):
            probability = modes[j, PROBABILITY] = math.exp(modes[j, PROBABILITY] - best)
            total += probability
            x += probability * modes[j, ANGLE]
            y += probability * modes[j, ANGLE + 1]
            z += probability * modes[j, ANGLE + 2]
        _rotate(state, x / total, y / total, z / total)
        for j in range(len(modes)):
            modes[j, PROBABILITY] /= total
            modes[j, ANGLE] -= x / total
            modes[j, ANGLE + 1] -= y / total
            modes[j, ANGLE + 2] -= z / total
        for i in range(4):
            poses[n, i] = state[i]
        poses[n, 4] = 1 - modes[0, PROBABILITY]
        for axis in range(poses.shape[1] - 5):
            poses[n, 5 + axis] = 0.0
            for j in range(len(modes)):
                poses[n, 5 + axis] += modes[j, PROBABILITY] * modes[j, RATE + axis]


@kernel("f8(f8[:, ::1], f8[::1], f8[::1], f8, f8, f8, b1, f8[::1], f8[:, ::1])")
def track_informed(
    measured: Floats,
    steps_s: Floats,
    alphas: Floats,
    high: float,
    low: float,
    noise: float,
    rotations: bool,
    state: Floats,
    out: Floats,
) -> float:
    """The loop of `InformedFilter`, which gives the equations. `measured` and `out` are (samples, 4).

    `state` is four components and two variances. With `rotations`, q and −q are the same measurement.
    Returns the summed squared error of prediction.
    """
    error = 0.0
    for n in range(len(measured)):
        agreement = 0.0
        for i in range(4):
            agreement += state[i] * measured[n, i]
        sign = -1.0 if rotations and agreement < 0 else 1.0
        p_high, p_low = state[4] + high * steps_s[n], state[5] + low * steps_s[n]
        gain = alphas[n] * p_high / (p_high + noise) + (1 - alphas[n]) * p_low / (p_low + noise)
        for i in range(4):
            residual = sign * measured[n, i] - state[i]
            error += residual * residual
            out[n, i] = state[i] = state[i] + gain * residual
        # Joseph form: the blended gain is optimal for neither model.
        state[4] = (1 - gain) * (1 - gain) * p_high + gain * gain * noise
        state[5] = (1 - gain) * (1 - gain) * p_low + gain * gain * noise
    return error
