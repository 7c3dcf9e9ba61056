import numpy as np


def form(d, order="xxpp"):
    pair, eye = np.array([[0.0, 1], [-1, 0]]), np.eye(d)
    return np.kron(pair, eye) if order == "xxpp" else np.kron(eye, pair)


def ladder_basis(d):
    """The unitary matrix that takes q, p to a, a†."""
    return np.kron([[1, 1j], [1, -1j]], np.eye(d)) / 2**0.5


def defect(x, order="xxpp"):
    n, m = x.shape
    return np.abs(x.T @ form(n // 2, order) @ x - form(m // 2, order)).max()


def distance(target):
    return lambda x: (((x - target) ** 2).sum(), 2 * (x - target))


def twiss(tune, beta, alpha):
    c, s = np.cos(2 * np.pi * tune), np.sin(2 * np.pi * tune)
    return np.array([[c + alpha * s, beta * s], [-(1 + alpha**2) / beta * s, c - alpha * s]])


class Counted:
    """A function that counts its calls."""

    def __init__(self, fun):
        self.fun, self.calls = fun, 0

    def __call__(self, *args):
        self.calls += 1
        return self.fun(*args)
