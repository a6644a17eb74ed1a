"""Plain NumPy and SciPy twins of the tuned solver. They share no code with it."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import j0

# Yoshida 1990, table 2, solution D: w1 ... w7.
_W = [
    0.102799849391985,
    -1.96061023297549,
    1.93813913762276,
    -0.158240635368243,
    -1.44485223686048,
    0.253693336566229,
    0.914844246229740,
]
YOSHIDA_8 = [*_W[::-1], 1 - 2 * sum(_W), *_W]


def appendix_method(psi, length, periods, epsilon=2.5e-3, lam=2**0.5, omega=680.0, steps=16):
    """Appendix B of Jenkins et al. 2023, equation by equation, with mu = 1 + epsilon."""
    k = 2 * np.pi * np.fft.fftfreq(psi.shape[-1], length / psi.shape[-1])

    def nonlinear(psi, tau):
        return np.exp(-1j * tau * (np.abs(psi) ** 2 - 1)) * psi

    def linear(psi, t0, t):
        r = epsilon * (t - t0) + lam * np.sqrt(epsilon / 2) * (
            np.sin(omega * t) - np.sin(omega * t0)
        )
        mixing = np.array([[np.cos(r), 1j * np.sin(r)], [1j * np.sin(r), np.cos(r)]])
        kinetic = np.exp(-1j * (t - t0) * (k**2 / 2 - epsilon))
        return np.fft.ifft(kinetic * (mixing @ np.fft.fft(psi)))

    dt = 2 * np.pi / omega / steps
    b = [*YOSHIDA_8, 0.0]
    a = [(before + after) / 2 for before, after in zip([0.0, *YOSHIDA_8], b, strict=True)]
    for step in range(periods * steps):
        t = step * dt
        for a_i, b_i in zip(a, b, strict=True):
            psi = linear(psi, t, t + a_i * dt)
            t += a_i * dt
            if b_i:
                psi = nonlinear(psi, b_i * dt)
    return psi


def gradient_term(n, coupling, potential, spacing):
    """The derivative by n of sum n |grad U|^2, where |grad U|^2 = lap(U^2)/2 - U lap(U)."""

    def laplacian(f):
        weights = zip((2, 1, 0, -1, -2), (-1, 16, -30, 16, -1), strict=True)
        return sum(w * np.roll(f, shift, axis=-1) for shift, w in weights) / (12 * spacing**2)

    u = coupling @ n + potential
    through_u = u * laplacian(n) - n * laplacian(u) - laplacian(n * u)
    return laplacian(u**2) / 2 - u * laplacian(u) + coupling @ through_u


def averaged_strang(
    psi, length, dt, steps, epsilon=2.5e-3, lam=2**0.5, potential=0.0, gradient=False
):
    """Strang steps of the averaged model, with NumPy's own sines and cosines."""
    k = 2 * np.pi * np.fft.fftfreq(psi.shape[-1], length / psi.shape[-1])
    delta = (1 - j0(4 * lam * np.sqrt(epsilon / 2))) / 2

    def linear(psi):
        mixed = np.cos(epsilon * dt / 2) * psi + 1j * np.sin(epsilon * dt / 2) * psi[::-1]
        return np.fft.ifft(np.exp(-0.25j * dt * k**2) * np.fft.fft(mixed))

    def twist(psi):
        angle = delta * dt / 2 * (psi[0].conj() * psi[1]).imag
        return np.cos(angle) * psi + np.sin(angle) * np.array([-psi[1], psi[0]])

    for _ in range(steps):
        psi = twist(linear(psi))
        n = np.abs(psi) ** 2
        energy = (n + n[::-1] + (1 - delta) * (n - n[::-1])) / 2 + potential - 1 - epsilon
        if gradient:
            coupling = np.eye(2) + delta / 2 * np.array([[-1, 1], [1, -1]])
            energy -= dt**2 / 24 * gradient_term(n, coupling, potential, length / len(k))
        psi = linear(twist(np.exp(-1j * dt * energy) * psi))
    return psi


def integrate(psi, length, duration, model, epsilon, lam, omega):
    """The equation of motion itself, by an adaptive Runge-Kutta method with no splitting."""
    k = 2 * np.pi * np.fft.fftfreq(psi.shape[-1], length / psi.shape[-1])
    delta = (1 - j0(4 * lam * np.sqrt(epsilon / 2))) / 2 if model == "averaged" else 0.0
    swing = lam * omega * np.sqrt(epsilon / 2) if model == "driven" else 0.0

    def slope(t, flat):
        f = flat.reshape(2, -1)
        n = np.abs(f) ** 2
        s_y = 2 * (f[0].conj() * f[1]).imag
        h = np.fft.ifft(k**2 / 2 * np.fft.fft(f))
        h += ((n + n[::-1] + (1 - delta) * (n - n[::-1])) / 2 - 1 - epsilon) * f
        h += delta / 2 * s_y * np.array([-1j * f[1], 1j * f[0]])
        h -= (epsilon + swing * np.cos(omega * t)) * f[::-1]
        return -1j * h.ravel()

    path = solve_ivp(slope, (0, duration), psi.ravel(), "DOP853", rtol=3e-14, atol=1e-15)
    return path.y[:, -1].reshape(2, -1)
