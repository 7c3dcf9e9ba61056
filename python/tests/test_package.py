import doctest
import importlib
import pkgutil
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
import symparam as sp

MODULES = ["symparam", *(f"symparam.{found.name}" for found in pkgutil.iter_modules(sp.__path__))]
PAGES = ["python", "your-own-problem", "gaussian-states", "studies"]


@pytest.mark.parametrize("name", MODULES)
def test_the_docstrings(name):
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def test_the_docstring_of_params():
    (example,) = doctest.DocTestFinder(recurse=False).find(sp.Params, module=False)
    assert doctest.DocTestRunner().run(example) == (0, 2)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_the_manual(page, root, monkeypatch):
    monkeypatch.chdir(root)
    blocks = re.findall(r"```python\n(.*?)```", (root / page).read_text("utf-8"), re.S)
    assert blocks
    exec("".join(blocks), {})


@pytest.mark.parametrize("name", ["ring", "circuit", "beam_positions", "magnons", "phase_diagram"])
def test_the_examples_check_their_own_results(name, root, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(root / "examples" / f"{name}.py"), run_name="__main__")


def test_pytorch_jax_and_scipy_stay_optional():
    code = "import sys, symparam; assert not {'torch', 'jax', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_process_does_not_wait_for_threads():
    code = """if True:
        import multiprocessing, symparam as sp
        sp.random(150)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply(sp.random, (150,)).shape == (300, 300)"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)


def test_a_mask_inside_a_list_is_refused():
    hidden = np.ma.array([[1.0, 99], [0, 1]], mask=[[0, 1], [0, 0]])
    for given in [[hidden, hidden], [list(hidden)], [[[1, np.ma.masked], [0, 1]]]]:
        with pytest.raises(sp.SymparamError, match="masked"):
            sp.mean(given)


def test_a_boolean_that_is_listed_twice_is_true():
    from scipy import sparse

    twice = sparse.coo_matrix((np.ones(3, bool), ([0, 0, 1], [0, 0, 1])))
    assert sp.symplectic_eigenvalues(twice, 1, order="xxpp") == pytest.approx([1])


def test_scipys_tolerances_stand_for_tol():
    target = sp.random(2, seed=0)

    def bowl(x):
        return ((x - target) ** 2).sum(), 2 * (x - target)

    found = sp.minimize(bowl, np.eye(4), options={"gtol": 1e-3, "ftol": 1e-2})
    assert found.nfev == sp.minimize(bowl, np.eye(4), tol=1e-3).nfev
    assert "x" in found and dict(found)["success"] and not hasattr(sp, "os")
