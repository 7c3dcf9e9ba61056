"""Modes against NumPy's general `eig` or a known answer, in many sizes and units; and stacks."""

import warnings

import numpy as np
import pytest
import symparam as sp
from scipy.linalg import block_diag, expm
from support import form, twiss

SEEDS = range(40)


def signs(d):
    return np.repeat([1.0, -1], d)


def hamiltonian(rng, values):
    """A dense Hermitian matrix with these energies and partners."""
    n = len(values)
    g = rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))
    t = expm(0.4j / np.sqrt(n) * signs(n // 2)[:, None] * (g + g.conj().T))
    return t.conj().T * values @ t


def assert_diagonalizes(found, h, values, tol):
    d, t, scale = len(h) // 2, found.t, np.abs(h).max()
    wanted = np.r_[np.sort(values[:d]), np.sort(values[d:])]
    assert np.allclose(np.r_[found.energies, found.partners], wanted, rtol=0, atol=tol * scale)
    assert np.allclose(t.conj().T * signs(d) @ t, np.diag(signs(d)), rtol=0, atol=tol)
    assert np.allclose(t.conj().T @ h @ t, np.diag(wanted), rtol=0, atol=tol * scale)


@pytest.mark.parametrize("kind", ["generic", "degenerate", "zero", "negative", "soft"])
def test_bogoliubov_finds_known_energies(kind):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        d = int(rng.integers(1, 13))
        values = rng.uniform(1, 3, 2 * d)
        if kind == "degenerate":
            values = rng.integers(1, 3, 2 * d).astype(float)
        elif kind != "generic":
            chosen = rng.choice(2 * d, min(2, d), replace=False)
            values[chosen] = {"zero": 0, "negative": -0.3, "soft": 1e-6}[kind]
        values *= 10.0 ** rng.integers(-24, 13)
        h = hamiltonian(rng, values)
        assert_diagonalizes(sp.bogoliubov(h), h, values, 1e-8)


def test_bogoliubov_agrees_with_eig_on_stability():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        d = int(rng.integers(1, 6))
        g = rng.normal(size=(2 * d, 2 * d)) + 1j * rng.normal(size=(2 * d, 2 * d))
        h = g + g.conj().T + 2.5 * np.sqrt(2 * d) * np.eye(2 * d)
        frequencies = np.linalg.eigvals(signs(d)[:, None] * h)
        if frequencies.imag.max() > 1e-6:
            with pytest.raises(sp.RefusalError, match=f"{frequencies.imag.max():.6e}"[:5]):
                sp.bogoliubov(h)
        else:
            found = sp.bogoliubov(h)
            both = np.r_[found.energies, -found.partners]
            assert np.allclose(np.sort(both), np.sort(frequencies.real))


@pytest.mark.parametrize("sites", [2, 4, 6, 10, 14])
def test_an_antiferromagnet_has_goldstone_modes(sites):
    hops = np.roll(np.eye(sites), 1, 0) + np.roll(np.eye(sites), -1, 0)
    h = 1.6e-22 * np.block([[2 * np.eye(sites), hops], [hops, 2 * np.eye(sites)]])
    with pytest.warns(sp.SymparamWarning, match="no transformation"):
        found = sp.bogoliubov(h)
    wanted = np.sort(2 * np.abs(np.sin(2 * np.pi * np.arange(sites) / sites)))
    assert found.t is None and np.allclose(found.energies / 1.6e-22, wanted, rtol=0, atol=1e-12)


def test_a_goldstone_mode_in_f32_does_not_grow():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        t = np.linalg.cholesky(hamiltonian(rng, np.ones(4)))
        h = t[:, 1:] @ t[:, 1:].conj().T
        exact = np.linalg.eigvals(signs(2)[:, None] * h).real
        with warnings.catch_warnings(action="ignore"):
            found = sp.bogoliubov(h.astype(np.complex64))
        assert np.allclose(
            np.sort(np.r_[found.energies, -found.partners]), np.sort(exact), atol=1e-3
        )


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-13, 1e-11, 1e-8])
def test_planes_that_share_an_eigenvalue_keep_their_optics(gap):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        d, tune = int(rng.integers(2, 5)), rng.uniform(0.05, 0.45)
        tunes = np.where(rng.random(d) < 0.5, tune, 1 - tune) + gap * np.arange(d)
        beta, alpha = 10 ** rng.uniform(-2, 3, d), rng.uniform(-3, 3, d)
        with warnings.catch_warnings(record=True, action="always") as said:
            found = sp.normal_form(block_diag(*map(twiss, tunes, beta, alpha)), order="xpxp")
        assert said or gap > 1e-13
        assert np.allclose(found.tunes, tunes) and np.allclose(found.beta, beta, atol=0)
        assert np.allclose(found.alpha, alpha)


@pytest.mark.parametrize("error", [0, 1e-13, 1e-10])
@pytest.mark.parametrize("multiplier", [None, -2.5, 1.01])
def test_growth_is_judged_against_the_defect(error, multiplier):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        blocks = [[[1, rng.uniform(-5, 5)], [0, 1]], twiss(rng.uniform(0.1, 0.4), 1, 0)]
        blocks += [np.diag([multiplier, 1 / multiplier])] if multiplier else []
        d = len(blocks)
        s = sp.random(d, seed=seed, squeezing=0.5, order="xpxp")
        h = s @ block_diag(*blocks) @ np.linalg.inv(s) + error * rng.normal(size=(2 * d, 2 * d))
        units = np.kron(10 ** rng.uniform(-3, 3, d), [1, 1]) ** np.tile([1, -1], d)
        found = sp.normal_form(units[:, None] * h / units, order="xpxp")
        assert np.count_nonzero(found.growth_rates) == bool(multiplier), seed
        wanted = np.linalg.eigvals(block_diag(*blocks))
        assert np.allclose(np.poly(found.multipliers.ravel()), np.poly(wanted), atol=1e-6)


def test_a_covariance_matrix_is_semidefinite_within_its_digits():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        d = int(rng.integers(2, 7))
        nu = np.r_[0, np.sort(rng.uniform(1, 5, d - 1))] * 1e-9
        s = sp.random(d, seed=seed) * 2 ** np.c_[np.kron([1, -1], rng.uniform(-5, 5, d))]
        m = (s * np.r_[nu, nu] @ s.T).astype(np.float32)
        with warnings.catch_warnings(action="ignore"):
            found = sp.williamson(m, order="xxpp").nu
        assert np.allclose(found, nu, rtol=0, atol=1e-12), seed
        assert np.allclose(sp.trace(m, 2, order="xxpp").eigenvalues, nu[:2], rtol=0, atol=1e-12), (
            seed
        )
        with pytest.raises(sp.RefusalError):
            sp.williamson((s * np.r_[nu - 2e-10, nu] @ s.T).astype(np.float32), order="xxpp")


def test_williamson_agrees_with_eig():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        d = int(rng.integers(1, 11))
        g = rng.normal(size=(2 * d, 2 * d + 1)) * 10.0 ** rng.integers(-12, 12)
        nu, s = sp.williamson(m := g @ g.T, order="xxpp")
        assert np.allclose(nu, np.sort(np.linalg.eigvals(form(d) @ m).imag)[d:], atol=0)
        assert np.allclose(s.T @ m @ s / nu[-1], np.diag(np.r_[nu, nu]) / nu[-1])
        assert np.allclose(s.T @ form(d) @ s, form(d))


def fields(result):
    if isinstance(result, np.ndarray):
        return {"": result}
    names = getattr(result, "_fields", None) or result.__slots__
    return {name: getattr(result, name) for name in names}


@pytest.mark.parametrize(
    "function",
    [sp.check, sp.repair, sp.normal_form, sp.bloch_messiah, sp.polar, sp.iwasawa]
    + [sp.williamson, sp.bogoliubov, sp.symplectic_eigenvalues],
)
def test_a_stack_gives_what_each_matrix_gives(function):
    stack = np.array([sp.random(2, seed=seed, order="xpxp") for seed in range(600)])
    if function in (sp.williamson, sp.bogoliubov, sp.symplectic_eigenvalues):
        stack = stack @ stack.mT + np.eye(4)
    stack = stack.reshape(3, 200, 4, 4)
    whole = fields(function(stack, order="xpxp"))
    for place in [(0, 0), (1, 77), (2, 199)]:
        for name, one in fields(function(stack[place], order="xpxp")).items():
            is_shared = name in ("order", "order_source", "d")
            np.testing.assert_array_equal(whole[name] if is_shared else whole[name][place], one)


def test_one_order_holds_for_a_stack():
    stack = [np.eye(4), sp.random(2, seed=0, order="xpxp")]
    assert sp.check(stack) and sp.check(stack).order == "xpxp"
    assert sp.check([*stack, sp.random(2, seed=0)]).symplectic.tolist() == [True, True, False]
    with pytest.warns(sp.SymparamWarning, match="share an eigenvalue"):
        assert sp.normal_form(block_diag(*[twiss(0.2, 1, 0)] * 2)).order == "xxpp"


def test_a_refusal_names_its_index_or_gives_nan():
    stack = np.tile(np.diag([4.0, 1]), (2, 3, 1, 1))
    stack[1, 2, 0, 0] = -1
    with pytest.raises(sp.RefusalError, match=r"m\[1, 2\]"):
        sp.williamson(stack)
    stack[0, 1, 0, 0] = np.nan
    with pytest.raises(sp.SymparamError, match=r"m\[0, 1\]"):
        sp.williamson(stack)
    with pytest.warns(sp.SymparamWarning, match="2 of 6") as said:
        nu, s = sp.williamson(stack, errors="nan")
    np.testing.assert_allclose(nu[..., 0], [[2, np.nan, 2], [2, 2, np.nan]])
    assert len(said) == 1 and np.isnan(s[1, 2]).all() and np.isfinite(s[0, 0]).all()
