import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import symparam as sp
from numpy.linalg import multi_dot
from numpy.testing import assert_allclose
from support import defect, form

ORDERS = ["xxpp", "xpxp"]


def layouts(h):
    record = np.zeros(h.shape, [("flag", "u1"), ("value", "f8")])
    record["value"] = h
    frozen = h.copy()
    frozen.flags.writeable = False
    yield from [np.asfortranarray(h), h[::-1].copy()[::-1], np.repeat(h, 2, 1)[:, ::2], frozen]
    yield from [record["value"], h.tolist(), scipy.sparse.csr_array(h), np.ma.array(h)]
    yield from [h.astype(kind) for kind in [">f8", "f4", "f2", "i1", "i8", "g", "c16", "O"]]
    yield [[Fraction(entry) for entry in row] for row in h]


def test_any_layout_and_type_gives_the_same_factors():
    h = np.array([[1.0, 0, 2, 3], [0, 1, 3, -1], [0, 0, 1, 0], [0, 0, 0, 1]])
    for a in layouts(h):
        assert_allclose(multi_dot(sp.factor(a).factors), h, atol=1e-13)
    assert sp.check(np.eye(2, dtype=bool))


BAD = [None, "ab", 3, [], [[]], [1, 2], [[1, 2], [3]], np.ones((3, 3)), np.ones((2, 4)), {1: 2}]
BAD += [np.ones((2, 2, 3, 3)), [[np.nan, 0], [0, 1]], [[1j, 2], [3, 4]], [["1", "0"], ["0", "1"]]]
BAD += [np.ma.array(np.eye(2), mask=np.eye(2)), [[10**400, 0], [0, 1]]]
TAKERS = [sp.check, sp.factor, sp.repair, sp.williamson, sp.bloch_messiah, sp.polar, sp.iwasawa]
TAKERS += [sp.normal_form, sp.nearest, sp.mean, sp.trace, sp.symplectic_eigenvalues]


@pytest.mark.parametrize("function", TAKERS)
def test_bad_input_is_a_value_error(function):
    calls = [(a, {}) for a in BAD]
    calls += [(np.eye(2), keys) for keys in [{"order": "qq"}, {"planes": [1, 1]}, {"planes": [0]}]]
    for a, keys in calls:
        with pytest.raises(sp.SymparamError) as caught:
            function(a, **keys)
        assert isinstance(caught.value, ValueError) and "has a fault" not in str(caught.value)


@pytest.mark.filterwarnings("ignore::symparam.SymparamWarning")
@pytest.mark.parametrize("function", TAKERS)
def test_extreme_input_shows_no_fault(function):
    rng = np.random.default_rng(0)
    for size in [0, 1e-300, 1e-160, 1e160, 1e308]:
        for a in [np.ones((4, 4)), np.eye(4), rng.uniform(-1, 1, (4, 4))]:
            try:
                function(size * a)
            except sp.SymparamError as error:
                assert "has a fault" not in str(error)


def test_a_refusal_has_the_words_of_the_command_line(data):
    ring = data("esrf.txt")
    assert (sp.check(ring).order, sp.check(ring).order_source) == ("xpxp", "detected")
    flipped = np.diag([1, 1, 1, 1, 1, -1]) @ ring @ np.diag([1, 1, 1, 1, 1, -1])
    found = sp.check(flipped)
    assert not found and found.diagnosis["planes"] == [1, 1, -1]
    assert found.advice.endswith('read it with order="xpxp", planes=[1,1,-1]')
    assert sp.check(flipped, order="xpxp", planes=np.array([1, 1, -1]))
    with pytest.raises(
        sp.RefusalError, match=r"not symplectic: its defect.*`symparam.repair\(h\)`"
    ):
        sp.factor(data("esrf_radiation.txt"))
    assert "precision (f32)" in sp.check(sp.random(3, seed=0).astype("f4")).advice


def test_a_warning_points_at_the_caller():
    s = sp.random(2, seed=0)
    with pytest.warns(sp.SymparamWarning, match="the order was guessed") as caught:
        sp.symplectic_eigenvalues(s @ np.diag([1, 2, 1, 2]) @ s.T)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("order", [*ORDERS, "aadag"])
def test_factors_and_parameters_multiply_back(order, tmp_path):
    h = sp.random(3, seed=1, order=order, planes=[1, 2, -1])
    for name in ["five", "four", "ldu", "ulu"]:
        found = sp.factor(h, name, order=order, planes=[1, 2, -1])
        assert_allclose(multi_dot(found.factors), h, atol=1e-11)
    params = sp.factor(h, order=order, planes=[1, 2, -1]).params
    params.save(tmp_path / "params.json")
    assert sp.Params.load(tmp_path / "params.json") == params == pickle.loads(pickle.dumps(params))
    again = sp.Params(params.values, order=order, planes=[1, 2, -1])
    assert_allclose(again.matrix(), h, atol=1e-12)


def test_other_fields():
    bits = np.array([[1, 1], [1, 0]])
    assert "field=2" in sp.check(bits).advice
    assert (multi_dot(sp.factor(bits, field=2).factors) % 2 == bits).all()
    z = np.array([[1j, 2], [0, -1j]])
    assert_allclose(multi_dot(sp.factor(z, field="complex").factors), z, atol=1e-13)


@pytest.mark.parametrize("order", ORDERS)
def test_decompositions(order):
    h = sp.random(3, seed=2, order=order)
    both = np.concatenate if order == "xxpp" else lambda halves: np.stack(halves, 1).ravel()
    m = h @ np.diag(both([[1, 2, 3], [1, 2, 3]])) @ h.T
    nu, s = sp.williamson(m, order=order)
    assert_allclose(nu, [1, 2, 3])
    assert_allclose(s.T @ m @ s, np.diag(both([nu, nu])), atol=1e-12)
    left, r, right = sp.bloch_messiah(h)
    assert_allclose(left * np.exp(both([r, -r])) @ right, h, atol=1e-13)
    for parts in [sp.polar(h), sp.iwasawa(h)]:
        assert_allclose(multi_dot(parts), h, atol=1e-13)
        assert max(defect(part, order) for part in [*parts, s, left]) < 1e-13


def test_repair_keeps_the_tunes(data):
    ring = data("esrf_radiation.txt")
    repaired = sp.repair(ring)
    assert defect(repaired, "xpxp") < 1e-13 < 1e-4 < defect(ring, "xpxp")
    tunes = sp.normal_form(repaired).tunes
    angles = np.sort(np.abs(np.angle(np.linalg.eigvals(ring))))[::2] / (2 * np.pi)
    assert_allclose(np.sort(np.minimum(tunes, 1 - tunes)), angles, atol=1e-9)
    assert np.isnan(sp.normal_form([[1, 1], [0, 1]]).tunes[0])


def test_random_matrices():
    assert (sp.random(2, seed=3) == sp.random(2, seed=3)).all()
    assert (sp.random(2) != sp.random(2)).any() and defect(sp.random(6, 2)) < 1e-13
    q = sp.random(3, squeezing=0, seed=0)
    assert_allclose(q @ form(3), form(3) @ q, atol=1e-14)
    assert sp.check(sp.random(3, set="positive", seed=0)).positive_definite
    for keys in [{"d": 0}, {"d": 1.5}, {"d": 2, "k": 3}, {"d": 10**9}, {"d": 1, "seed": -1}]:
        with pytest.raises(ValueError):
            sp.random(**keys)
