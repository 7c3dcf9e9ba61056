import numpy as np


def form(d, order="xxpp"):
    pair, eye = np.array([[0.0, 1], [-1, 0]]), np.eye(d)
    return np.kron(pair, eye) if order == "xxpp" else np.kron(eye, pair)


def defect(x, order="xxpp"):
    n, m = x.shape
    return np.abs(x.T @ form(n // 2, order) @ x - form(m // 2, order)).max()


def distance(target):
    return lambda x: (((x - target) ** 2).sum(), 2 * (x - target))
