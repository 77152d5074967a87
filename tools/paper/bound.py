"""The posterior Cramer-Rao bound of the paper's drive. It uses none of the engine's code."""

import numpy as np

from tools.paper.common import Drives


def psi_information(antennas: int, gain_is_known: bool) -> float:
    """Fisher information on psi in all the elements' samples, at an element SNR of 1.

    It is 2 sum m^2. An unknown phase moves the origin of m to the middle of the array.
    """
    places = np.arange(antennas)
    return float(2 * np.sum((places - (0 if gain_is_known else places.mean())) ** 2))


def posterior_bound(drives: Drives, gain_is_known: bool) -> np.ndarray:
    """Steps x states: the least mean squared error, for an exact first report.

    P <- (inverse(A P A^T + Q) + J g g^T)^-1 runs along each true drive, with its true fading,
    and is then averaged. The bound has every element's sample, and no second path.
    """
    config = drives.config
    scene, period_s = config.scene, config.sounding.period_s
    heading = np.array([np.cos(scene.steering_angle_rad), np.sin(scene.steering_angle_rad)])
    transition = np.eye(4)
    transition[:2, 2], transition[:2, 3] = period_s * heading, period_s**2 / 2 * heading
    transition[2, 3] = period_s
    noise_mps = scene.speed_noise_mps * np.sqrt(period_s / 0.01)
    noise = np.diag(np.square([*(noise_mps * period_s * heading), noise_mps, 0]))
    per_mw = psi_information(config.array.antennas, gain_is_known) / 10 ** (scene.noise_dbm / 10)

    covariance = np.zeros((scene.cars, 4, 4))
    covariance[:, 3, 3] = (scene.accel_std_per_s * scene.speed_mps) ** 2
    bound = [covariance.mean(axis=0).diagonal()]
    for state, power_mw in zip(drives.true[1:], drives.power_mw[1:], strict=True):
        covariance = transition @ covariance @ transition.T + noise
        x_m, y_m = state[:, 0], state[:, 1]
        across_m2 = y_m**2 + config.road.rsu_height_m**2
        slope = np.zeros_like(state)
        slope[:, :2] = (np.pi * np.array([across_m2, -x_m * y_m]) / (x_m**2 + across_m2) ** 1.5).T
        cross_covar = np.einsum("cij,cj->ci", covariance, slope)
        spread = np.sum(cross_covar * slope, axis=1) + 1 / (per_mw * power_mw)
        covariance -= cross_covar[:, :, None] * cross_covar[:, None, :] / spread[:, None, None]
        bound.append(covariance.mean(axis=0).diagonal())
    return np.array(bound)
