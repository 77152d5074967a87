"""The paper's Algorithm 1 as it is printed: the M x M eigenproblem, the real 2 x 2 inverse and the
matrix powers. It shares no code with the engine."""

import numpy as np
from numpy.linalg import eig, inv, matrix_power, norm, pinv


class LiteralPaper:
    def __init__(self, t0, phi, antennas=64, sigma_eps=0.0, array_vector=False, threshold=0.03):
        ts, sigma_w, cos, sin = 0.01, 10**-1.5, np.cos(phi), np.sin(phi)
        self.ts, self.phi, self.h, self.m = ts, phi, 7.5, np.arange(antennas)
        self.A = np.array([[1, 0, ts * cos], [0, 1, ts * sin], [0, 0, 1]])
        self.b = np.array([ts**2 / 2 * cos, ts**2 / 2 * sin, ts])
        self.Q_w = sigma_w**2 * np.diag([(ts * cos) ** 2, (ts * sin) ** 2, 1])
        self.Q_a = np.outer(self.b, self.b) * (0.1 * t0[2]) ** 2
        self.t0 = self.t = np.array(t0, float)
        self.Q = sigma_eps**2 * np.outer(t0, t0)
        self.array_vector, self.threshold = array_vector, threshold
        self.steps, self.alpha, self.alpha_bound, self.uses_alpha = 0, 0.0, np.inf, False

    def step(self, snapshot, beta, noise_power):
        A, identity = self.A, np.eye(len(self.m))
        t = A @ self.t + self.b * self.alpha * self.uses_alpha
        Q = A @ self.Q @ A.T + self.Q_w + self.Q_a * (not self.uses_alpha)

        x, y, _ = t
        k2 = y**2 + self.h**2
        psi = np.pi * x / np.sqrt(x**2 + k2)
        g_dot = np.pi * np.array([k2, -x * y, np.cos(self.phi) * k2 * self.ts]) / (x**2 + k2) ** 1.5
        h = beta * np.exp(1j * self.m * psi)
        D = np.outer(1j * self.m * h, g_dot)
        if self.array_vector:
            z = np.exp(-1j * self.m * psi)
        else:
            DH = D.conj().T
            values, vectors = eig(inv(D @ Q @ DH + noise_power * identity) @ (D @ Q @ Q @ DH))
            z = vectors[:, np.argmax(values.real)].conj()
        z = z / norm(z)

        r = z @ snapshot
        Z = np.block([[z.real, -z.imag], [z.imag, z.real]])
        ZD = Z @ np.vstack([D.real, D.imag])
        K = Q @ ZD.T @ inv(ZD @ Q @ ZD.T + noise_power / 2 * np.eye(2))
        self.t = t + K @ ([r.real, r.imag] - Z @ np.concatenate([h.real, h.imag]))
        self.Q = (np.eye(3) - K @ ZD) @ Q
        self.steps += 1
        if not self.array_vector:
            self._estimate_acceleration()

    def _estimate_acceleration(self):
        powers = [matrix_power(self.A, tau) for tau in range(self.steps + 1)]
        b = sum(power @ self.b for power in powers[:-1])
        C = sum(power @ self.Q_w @ power.T for power in powers[:-1])
        weight = inv(C + self.Q) if self.phi else pinv(C + self.Q)
        self.alpha_bound = 1 / (b @ weight @ b)
        before, self.alpha = (
            self.alpha,
            b @ weight @ (self.t - powers[-1] @ self.t0) * self.alpha_bound,
        )
        self.uses_alpha = abs(self.alpha - before) < self.threshold * abs(before)
