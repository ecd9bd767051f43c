"""The paper's update in plain NumPy, as slow and as literal as can be."""

import numpy as np


def objective(G, b, mu, x):
    return 0.5 * np.vdot(x, G @ x).real - np.vdot(b, x).real + np.sum(mu * np.abs(x))


class Oracle:
    def __init__(
        self,
        k,
        mu_scale=None,
        mu_decay=1.0,
        proximal=1e-6,
        forgetting=1.0,
        nonnegative=False,
        weighted=False,
        dtype=float,
        exact_step=False,
    ):
        self.mu_scale = np.sqrt(k) if mu_scale is None else mu_scale
        self.mu_decay, self.c, self.beta = mu_decay, proximal, forgetting
        self.nonnegative, self.weighted, self.exact_step = nonnegative, weighted, exact_step
        self.S, self.s, self.n = np.zeros((k, k), dtype), np.zeros(k, dtype), 0.0
        self.x = np.zeros(k, dtype)
        self.resets = 0

    def absorb(self, g, y):
        """Add an instance to the sums without moving x, and return its G, b and μ."""
        R, y = np.atleast_2d(g), np.atleast_1d(y)
        self.S = self.beta * self.S + R.conj().T @ R
        self.s = self.beta * self.s + R.conj().T @ y
        self.n = self.beta * self.n + 1
        self.G, self.b, self.mu = self.S / self.n, self.s / self.n, self.penalty()
        return self.G, self.b, self.mu

    def best_response(self, x):
        curvature = self.G.diagonal().real + self.c
        z = curvature * x - (self.G @ x - self.b)
        shrunk = np.maximum((z if self.nonnegative else np.abs(z)) - self.mu, 0) * np.sign(z)
        return shrunk / curvature

    def update(self, g, y):
        (G, b, mu), x = self.absorb(g, y), self.x
        gradient, best = G @ x - b, self.best_response(x)
        d = best - x
        if self.exact_step:
            gamma = exact_step(x, d, np.vdot(gradient, d).real, np.vdot(d, G @ d).real, mu)
        else:
            descent = -(np.vdot(gradient, d).real + np.sum(mu * (np.abs(best) - np.abs(x))))
            bend = np.vdot(d, G @ d).real
            gamma = np.clip(descent / bend, 0, 1) if bend > 0 else float(descent > 0)
        self.x = x + gamma * d
        if objective(G, b, mu, self.x) > 0:
            self.x = np.zeros_like(x)
            self.resets += 1
        return self.x

    def penalty(self):
        mu = self.mu_scale / self.n**self.mu_decay
        if not self.weighted:
            return np.full(len(self.s), mu)
        rls = np.linalg.solve(self.S + 1e-4 * np.eye(len(self.s)), self.s)
        return mu * np.clip((3.7 * mu - np.abs(rls)) / (2.7 * mu), 0, 1)

    def trajectory(self, G, y):
        return np.array([self.update(rows, targets) for rows, targets in zip(G, y, strict=True)])


class SequentialOracle(Oracle):
    def __init__(self, k, **options):
        super().__init__(k, proximal=0, **options)
        self.turn = np.arange(k) == 0

    def update(self, g, y):
        self.absorb(g, y)
        self.x = np.where(self.turn, self.best_response(self.x), self.x)
        self.turn = np.roll(self.turn, 1)
        return self.x


def exact_step(x, d, slope, bend, mu):
    if np.iscomplexobj(x):
        from scipy.optimize import brentq

        def derivative(gamma):
            return slope + gamma * bend + np.sum(mu * (np.sign(x + gamma * d).conj() * d).real)

        low, high = 1e-14, 1 - 1e-14
        if derivative(low) >= 0 or derivative(high) <= 0:
            return float(derivative(high) <= 0)
        return brentq(derivative, low, high, xtol=1e-16, maxiter=500)
    # Real data: walk the quadratic pieces between the points where an element crosses zero.
    kinks = -x[d != 0] / d[d != 0]
    edges = np.unique(np.r_[0, kinks[(kinks > 0) & (kinks < 1)], 1])
    for low, high in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        linear = slope + np.sum(mu * np.sign(x + (low + high) / 2 * d) * d)
        if linear + high * bend >= 0:
            return max(low, -linear / bend) if bend > 0 else low
    return 1.0
