import copy
import json

import numpy as np
import pytest
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import defect
from symparam.torch import load, refactor, save, symplectic, to_params

FORMS = [(shears, order) for shears in [6, None] for order in ["xxpp", "xpxp"]]


def layer(d=2, bias=True, dtype=torch.float64, **keys):
    return symplectic(torch.nn.Linear(2 * d, 2 * d, bias, dtype=dtype), "weight", **keys)


def weight(module):
    return module.weight.detach().numpy()


@pytest.mark.parametrize(("shears", "order"), FORMS)
def test_an_assigned_matrix_comes_back(shears, order):
    module, h = layer(3, shears=shears, order=order), sp.random(3, seed=0, order=order)
    assert_allclose(weight(module), np.eye(6), atol=1e-14)
    assert module.parametrizations.weight.original.numel() == (36 if shears else 27)
    for value in [torch.tensor(h), h, sp.factor(h).params]:
        module.weight = value
        assert_allclose(weight(module), h, atol=1e-12)
    with pytest.raises(ValueError, match="not symplectic"):
        module.weight = 2 * torch.eye(6, dtype=torch.float64)
    assert_allclose(weight(copy.deepcopy(module)), h, atol=1e-12)
    module.float().weight = torch.tensor(h).float()
    assert_allclose(weight(module), h, atol=1e-4)


@pytest.mark.parametrize("make", [torch.optim.Adam, torch.optim.SGD, torch.optim.LBFGS])
def test_training_fits_and_stays_symplectic(make):
    module, target = layer(bias=False, seed=0), torch.tensor(sp.random(2, seed=1))
    optimizer = make(module.parameters(), lr=0.01)

    def loss():
        optimizer.zero_grad()
        value = (module.weight - target).square().sum()
        value.backward()
        return value

    first = loss().item()
    for _ in range(20 if make is torch.optim.LBFGS else 400):
        optimizer.step(loss)
    assert loss().item() < 0.05 * first and defect(weight(module)) < 1e-13


def test_starts_devices_and_bad_weights():
    plain = torch.nn.Linear(4, 4, dtype=torch.float64)
    plain.weight.data = torch.tensor(sp.random(2, seed=0))
    assert_allclose(weight(symplectic(plain)), sp.random(2, seed=0), atol=1e-12)
    assert (weight(layer(init="random")) != weight(layer(init="random"))).any()
    assert layer(dtype=torch.bfloat16).weight.dtype == torch.bfloat16
    assert layer().to("meta").weight.device.type == "meta"
    for module in [torch.nn.Linear(3, 3), torch.nn.Linear(3, 4), torch.nn.ReLU(), plain]:
        with pytest.raises(ValueError):
            symplectic(module)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("shears", "order"), FORMS)
def test_weights_go_to_burn_and_back(shears, order, dtype, tmp_path):
    first, second = (
        layer(3, True, dtype, shears=shears, order=order, init="random", seed=seed)
        for seed in [0, 1]
    )
    save(first, tmp_path / "layer.safetensors")
    load(second, tmp_path / "layer.safetensors")
    assert torch.equal(first.weight, second.weight) and torch.equal(first.bias, second.bias)
    params = to_params(first)
    assert_allclose(params.matrix(), weight(first), atol=1e-4 if dtype == torch.float32 else 1e-11)
    assert_allclose(
        params.bias, first.bias.detach()[[0, 2, 4, 1, 3, 5] if order == "xpxp" else ...]
    )
    with pytest.raises(ValueError, match="no layer of this size"):
        load(layer(2), tmp_path / "layer.safetensors")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def holding(h, dtype):
    linear = torch.nn.Linear(len(h), len(h), dtype=dtype)
    linear.weight.data.copy_(torch.as_tensor(h))
    return linear


@pytest.mark.parametrize("d", [1, 2, 16])
def test_a_rounded_weight_is_kept(d):
    for seed in range(40):
        h = sp.random(d, seed=seed)
        for given, dtype in [
            (h.astype("f4"), torch.float64),
            (h, torch.float32),
            (h, torch.float16),
            (h, torch.bfloat16),
        ]:
            kept = symplectic(holding(given, dtype), seed=seed).weight.detach().double().numpy()
            rounding = max(torch.finfo(dtype).eps, np.finfo(given.dtype).eps)
            assert np.linalg.norm(kept - h) <= 50 * rounding * np.linalg.norm(h)


def test_its_own_large_output_is_kept():
    first = layer(128, dtype=torch.float32, init="random", seed=0)
    second = symplectic(holding(weight(first), torch.float32))
    assert np.linalg.norm(weight(second) - weight(first)) < 1e-3 * np.linalg.norm(weight(first))


@pytest.mark.parametrize("h", [sp.random(2, seed=0) + 1e-3, sp.random(2, seed=0, order="xpxp")])
def test_a_nearly_symplectic_weight_is_not_lost_in_silence(h):
    with pytest.warns(sp.SymparamWarning, match="starts anew"):
        symplectic(holding(h, torch.float64))


@pytest.mark.parametrize("assign", [False, True])
def test_a_module_from_the_meta_device_loads(assign):
    first = layer(init="random", order="xpxp")
    with torch.device("meta"):
        second = layer(order="xpxp")
    second = second if assign else second.to_empty(device="cpu")
    second.load_state_dict(first.state_dict(), assign=assign)
    assert torch.equal(first.weight, second.weight)
    second.weight = np.eye(4)
    assert_allclose(weight(second), np.eye(4), atol=1e-14)


def test_it_survives_a_cast_compilation_and_its_own_params():
    module = layer(init="random", order="xpxp", dtype=torch.float32).type(torch.float64)
    before, x = weight(module), torch.ones(4, dtype=torch.float64)
    assert torch.allclose(torch.compile(module, backend="eager", fullgraph=True)(x), module(x))
    module.weight = to_params(module)
    assert_allclose(weight(module), before, atol=1e-12)


def test_a_state_dict_of_another_form_is_refused_whole():
    module = copy.deepcopy(layer(init="random", order="xpxp"))
    before = weight(module)
    with pytest.raises(sp.SymparamError, match="is for shears=6, order='xxpp'"):
        module.load_state_dict(layer().state_dict())
    assert np.array_equal(weight(module), before)


@pytest.mark.parametrize("more", [{}, {"parametrizations.weight.0._extra_state": [6, 0]}])
def test_state_dicts_of_versions_1_and_2_load(more):
    stored = {"parametrizations.weight.original": [2.0, 1, 0, 0, 0, 0], **more}
    module = layer(1, bias=False)
    module.load_state_dict({key: torch.tensor(value) for key, value in stored.items()})
    assert_allclose(weight(module), [[1, 2], [1, 3]])


@pytest.mark.parametrize(("name", "dtype"), [("f32", torch.float32), ("f64", torch.float64)])
def test_a_file_that_burn_wrote_loads_and_is_written_again_bit_for_bit(name, dtype, root, tmp_path):
    def parts(path):
        stored = path.read_bytes()
        end = 8 + int.from_bytes(stored[:8], "little")
        return json.loads(stored[8:end]) | {"__metadata__": None}, stored[end:]

    module, path = (
        layer(2, True, dtype, order="xpxp"),
        root / f"python/tests/fixtures/layer-1-{name}.safetensors",
    )
    load(module, path)
    wanted = (torch.arange(22, dtype=torch.float64) / 7).to(dtype)
    assert torch.equal(module.parametrizations.weight.original, wanted[:18])
    assert torch.equal(module.bias, wanted[[18, 20, 19, 21]])
    save(module, tmp_path / "again.safetensors")
    assert parts(tmp_path / "again.safetensors") == parts(path)


@pytest.mark.parametrize(("shears", "order"), FORMS)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_refactoring_keeps_the_map_and_the_parameter(shears, order, dtype):
    module = layer(3, dtype=dtype, shears=shears, order=order, init="random", seed=0)
    optimizer = torch.optim.Adam(module.parameters())
    module(torch.ones(6, dtype=dtype)).square().sum().backward()
    optimizer.step()
    own, before = module.parametrizations.weight.original, copy.deepcopy(module)
    refactor(module, optimizer=optimizer)
    assert_allclose(weight(module), weight(before), atol=100 * torch.finfo(dtype).eps)
    assert torch.equal(module.bias, before.bias)
    assert not torch.equal(own, before.parametrizations.weight.original)
    assert own is module.parametrizations.weight.original and own.dtype == dtype
    assert own.grad is None and list(optimizer.state) == [module.bias]
    with torch.no_grad():
        own[0] = torch.nan
    with pytest.raises(ValueError, match="finite"):
        refactor(module)


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_form_converges_when_it_is_refactored(seed):
    module = layer(5, bias=False, shears=None, seed=seed)
    target = torch.tensor(sp.random(5, seed=seed))
    adam = torch.optim.Adam(module.parameters())
    for done in range(50):
        for step in range(50):
            adam.param_groups[0]["lr"] = 0.02 * 0.8**done * (1 - step / 50)
            adam.zero_grad()
            (module.weight - target).square().sum().backward()
            adam.step()
        refactor(module, optimizer=adam)
    assert (module.weight - target).norm() < 1e-5 * target.norm()


@pytest.mark.parametrize(("shears", "order"), FORMS)
@pytest.mark.parametrize("sizes", [(4, 10), (10, 2)])
def test_a_rectangular_weight_is_kept_assigned_and_trained(sizes, shears, order, tmp_path):
    def oriented(x):
        return x if sizes[0] < sizes[1] else x.T

    k, linear = min(sizes) // 2, torch.nn.Linear(*sizes, dtype=torch.float64)
    first, second = (oriented(sp.random(5, k, seed=seed, order=order)) for seed in [0, 1])
    linear.weight.data = torch.tensor(first)
    module = symplectic(linear, shears=shears, order=order)
    assert_allclose(weight(module), first, atol=1e-11)
    module.weight = second
    refactor(module)
    assert_allclose(weight(module), second, atol=1e-11)
    for wrong, words in [(second.T, "shape"), (2 * second, "not symplectic")]:
        with pytest.raises(ValueError, match=words):
            module.weight = wrong

    fresh = symplectic(torch.nn.Linear(*sizes, dtype=torch.float64), shears=shears, order=order)
    assert_allclose(oriented(weight(fresh)).T @ oriented(weight(fresh)), np.eye(2 * k), atol=1e-13)
    adam = torch.optim.Adam(fresh.parameters(), 0.02)
    for _ in range(500):
        adam.zero_grad()
        (fresh.weight - torch.tensor(second)).square().sum().backward()
        adam.step()
    assert (
        abs(weight(fresh) - second).max() < 0.05 and defect(oriented(weight(fresh)), order) < 1e-12
    )
    save(module, tmp_path / "columns.safetensors")
    load(fresh, tmp_path / "columns.safetensors")
    assert torch.equal(fresh.weight, module.weight)
