"""The two-RC Kalman filters as others would write them."""

import math

import numba
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from bms_sim import Cell, Log
from bms_sim.arrays import Floats

OCV_V = np.array([3.0, 3.42, 3.53, 3.6, 3.66, 3.73, 3.82, 3.9, 3.99, 4.08, 4.2])
CAPACITY_AH, R0, R1, TAU1, R2, TAU2 = 3.0, 0.02, 0.01, 10.0, 0.01, 100.0
CELL = Cell.thevenin(CAPACITY_AH, OCV_V, R0, [(R1, TAU1), (R2, TAU2)])
SETTINGS = {"soc0_std": 0.2, "rc0_std_v": 0.01, "soc_noise": 0.01, "rc_noise_v": 3e-4, "voltage_std_v": 0.03}
P_SOC, P_RC, Q_SOC, Q_RC, NOISE = 0.2**2, 0.01**2, 0.01**2 / 3600, 3e-4**2, 0.03**2
A1, A2 = math.exp(-1 / TAU1), math.exp(-1 / TAU2)
B0, B1, B2 = 1 / (3600 * CAPACITY_AH), R1 * (1 - A1), R2 * (1 - A2)


@numba.njit
def numba_ekf(current_a: Floats, cell_voltage_v: Floats, soc0: float) -> Floats:
    """Fully unrolled float64, on cells x samples, the layout that suits it best."""
    out = np.empty(cell_voltage_v.shape)
    for cell in range(len(cell_voltage_v)):
        soc, v1, v2 = soc0, 0.0, 0.0
        p00, p01, p02, p11, p12, p22 = P_SOC, 0.0, 0.0, P_RC, 0.0, P_RC
        for k in range(len(current_a)):
            amps = current_a[k]
            soc, v1, v2 = soc + B0 * amps, A1 * v1 + B1 * amps, A2 * v2 + B2 * amps
            p00, p01, p02 = p00 + Q_SOC, p01 * A1, p02 * A2
            p11, p12, p22 = p11 * (A1 * A1) + Q_RC, p12 * (A1 * A2), p22 * (A2 * A2) + Q_RC
            index = min(max(int(soc * 10), 0), 9)
            rise_v = OCV_V[index + 1] - OCV_V[index]
            slope = rise_v * 10
            surprise = cell_voltage_v[cell, k] - (
                OCV_V[index] + rise_v * (soc * 10 - index) + R0 * amps + v1 + v2
            )
            g0, g1, g2 = p00 * slope + p01 + p02, p01 * slope + p11 + p12, p02 * slope + p12 + p22
            weight = 1 / (slope * g0 + g1 + g2 + NOISE)
            k0, k1, k2 = g0 * weight, g1 * weight, g2 * weight
            soc, v1, v2 = min(max(soc + k0 * surprise, 0.0), 1.0), v1 + k1 * surprise, v2 + k2 * surprise
            p00, p01, p02 = p00 - k0 * g0, p01 - k0 * g1, p02 - k0 * g2
            p11, p12, p22 = p11 - k1 * g1, p12 - k1 * g2, p22 - k2 * g2
            out[cell, k] = soc
    return out


def filterpy_ekf(log: Log, rows: int, soc0: float) -> Floats:
    ekf = ExtendedKalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    ekf.x[0], ekf.F, ekf.B = soc0, np.diag([1, A1, A2]), np.array([[B0], [B1], [B2]])
    ekf.P, ekf.Q, ekf.R = np.diag([P_SOC, P_RC, P_RC]), np.diag([Q_SOC, Q_RC, Q_RC]), np.array([[NOISE]])
    knots, slopes = np.linspace(0, 1, 11), np.diff(OCV_V) * 10

    def gradient(x: Floats) -> Floats:
        return np.array([[slopes[min(max(int(x[0, 0] * 10), 0), 9)], 1.0, 1.0]])

    def voltage(x: Floats, amps: float) -> Floats:
        return np.array([[np.interp(x[0, 0], knots, OCV_V) + R0 * amps + x[1, 0] + x[2, 0]]])

    out = np.empty(rows)
    for k in range(rows):
        ekf.predict(u=log.current_a[k])
        ekf.update(log.voltage_v[k], gradient, voltage, hx_args=(log.current_a[k],))
        out[k] = ekf.x[0, 0]
    return out


def filterpy_ukf(log: Log, rows: int, soc0: float) -> Floats:
    kept, driven, knots = np.array([1, A1, A2]), np.array([B0, B1, B2]), np.linspace(0, 1, 11)
    ukf = UnscentedKalmanFilter(
        dim_x=3,
        dim_z=1,
        dt=1.0,
        hx=lambda x, amps: np.array([np.interp(x[0], knots, OCV_V) + R0 * amps + x[1] + x[2]]),
        fx=lambda x, dt, amps: kept * x + driven * amps,
        points=MerweScaledSigmaPoints(3, alpha=1, beta=2, kappa=0),
    )
    ukf.x[0], ukf.P, ukf.Q, ukf.R = soc0, np.diag([P_SOC, P_RC, P_RC]), np.diag([Q_SOC, Q_RC, Q_RC]), NOISE
    out = np.empty(rows)
    for k in range(rows):
        ukf.predict(amps=log.current_a[k])
        ukf.update(log.voltage_v[k : k + 1], amps=log.current_a[k])
        out[k] = ukf.x[0]
    return out
