import copy

import numpy as np
import pytest
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import defect
from symparam.torch import load, save, symplectic, to_params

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
    for module in [torch.nn.Linear(3, 3), torch.nn.Linear(2, 4), torch.nn.ReLU(), plain]:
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
