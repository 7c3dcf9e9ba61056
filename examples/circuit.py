"""Finds the two-mode Gaussian circuit that most often turns vacuum into one photon in each mode.

pip install . torch && python examples/circuit.py
"""

import symparam as sp
import torch


def probability(s: torch.Tensor) -> torch.Tensor:
    """The circuit takes a to U·a + V·a†, and vacuum to exp(a†·B·a†/2)|0⟩ with B = V·Ū⁻¹."""
    a, b, c, d = s[:2, :2], s[:2, 2:], s[2:, :2], s[2:, 2:]
    u, v = torch.complex(a + d, c - b) / 2, torch.complex(a - d, c + b) / 2
    pairs: torch.Tensor = v @ torch.linalg.inv(u.conj())
    determinant: torch.Tensor = torch.linalg.det(u)
    return pairs[0, 1].abs().square() / determinant.abs()


result = sp.minimize(lambda s: -probability(s), sp.random(2, seed=0), jac="torch")
print(f"{result.message} after {result.nfev} evaluations, at a probability of {-result.fun:.12f}")
print("squeezings", sp.bloch_messiah(result.x).squeezings, "are both asinh 1 = 0.8814")
assert abs(result.fun + 0.25) < 1e-12
