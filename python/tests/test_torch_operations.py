"""Whatever PyTorch's `orthogonal` survives, `symplectic` does. Each operation runs on both."""

import copy
import io

import pytest
import symparam as sp
import torch
from symparam.torch import Symplectic, symplectic
from torch import nn
from torch.nn.utils import parametrize
from torch.nn.utils.parametrizations import orthogonal
from torch.optim.swa_utils import AveragedModel
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

KINDS = {
    "orthogonal": lambda module: orthogonal(module, orthogonal_map="cayley"),
    "six shears": lambda module: symplectic(module, init="random"),
    "five factors": lambda module: symplectic(module, init="random", shears=None, order="xpxp"),
}
OPERATIONS = []
X = torch.linspace(-1, 1, 24).reshape(3, 8)


def operation(function):
    """It gets a layer and a way to make others, and returns a module with the same map."""
    OPERATIONS.append(function)
    return function


def loaded(module, state, **keys):
    module.load_state_dict(state, **keys)
    return module


@operation
def deepcopy(layer, make):
    return copy.deepcopy(layer)


@operation
def save_and_load(layer, make):
    torch.save(layer.state_dict(), file := io.BytesIO())
    return loaded(make(), torch.load(io.BytesIO(file.getvalue()), weights_only=True))


@operation
def assign_a_state_dict(layer, make):
    return loaded(make().double(), layer.state_dict(), assign=True)


@operation
def cast(layer, make):
    return layer.double().type(torch.float32).to("cpu")


@operation
def autocast(layer, make):
    with torch.autocast("cpu", dtype=torch.bfloat16):
        output = layer(X)
    output.float().sum().backward()
    assert_close(output.float(), layer(X), atol=0.05, rtol=0.05)
    return layer


@operation
def run_in_inference_mode(layer, make):
    with torch.inference_mode():
        layer.to("cpu").float().eval()(X)
    return layer.train()


@operation
def load_in_inference_mode(layer, make):
    other, state = make(), copy.deepcopy(layer.state_dict())
    with torch.inference_mode():
        return loaded(other, state)


@operation
def moving_average(layer, make):
    state = copy.deepcopy(layer.state_dict())
    for decay in [0.9, 0.995, 0.9998]:
        for key, value in layer.state_dict().items():
            state[key].mul_(decay).add_(value, alpha=1 - decay)
    return loaded(make(), state)


@operation
def mean_of_state_dicts(layer, make):
    state = {key: torch.stack([value] * 3).mean(0) for key, value in layer.state_dict().items()}
    return loaded(make(), state)


@operation
def averaged_model(layer, make):
    averaged = AveragedModel(layer, use_buffers=True)
    for _ in range(3):
        averaged.update_parameters(layer)
    return averaged.module


@operation
def remove(layer, make):
    """The last loss of a training loop is still alive."""
    layer.last_loss = layer(X).sum()
    layer.last_loss.backward()
    return parametrize.remove_parametrizations(layer, "weight")


@operation
def remove_and_register_again(layer, make):
    layer = remove(layer, make)
    layer.last_loss = layer(X).sum()
    layer.last_loss.backward()
    return make(layer)


@operation
def transfer(layer, make):
    other = nn.Linear(8, 8)
    # `orthogonal` takes a base from the weight that it finds.
    if not isinstance(layer.parametrizations.weight[0], Symplectic):
        other.weight.data = layer.parametrizations.weight[0].base.clone()
    other.bias = layer.bias
    return parametrize.transfer_parametrizations_and_params(layer, other)


@operation
def assign_the_weight(layer, make):
    other = make()
    other.weight, other.bias = layer.weight.detach(), layer.bias
    return other


@operation
def cache(layer, make):
    with parametrize.cached():
        assert layer.weight is layer.weight
        layer(layer(X)).sum().backward()
    return layer


@operation
def recompute(layer, make):
    checkpoint(layer, X, use_reentrant=False).sum().backward()
    return layer


@operation
def ensemble(layer, make):
    states = torch.func.stack_module_state(
        [loaded(copy.deepcopy(layer), make().state_dict()), layer]
    )
    outputs = torch.vmap(lambda state: torch.func.functional_call(layer, state, X))(states)
    assert_close(outputs[1], layer(X))
    return layer


@operation
def compile_whole(layer, make):
    return torch.compile(layer, backend="aot_eager", fullgraph=True)


@operation
def export(layer, make):
    assert_close(torch.export.export(layer, (X,)).module()(X), layer(X))
    return layer


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("operate", OPERATIONS)
def test_the_layer_is_the_same_map_and_trains(operate, kind):
    def make(module=None):
        return KINDS[kind](module or nn.Linear(8, 8))

    torch.manual_seed(0)
    layer = make()
    before = layer(X).detach()
    module = operate(layer, make)
    assert_close(module(X), before, atol=1e-4, rtol=1e-4)
    optimizer = torch.optim.SGD(module.parameters(), 1e-3)
    for keeps_gradients in [True, False]:
        optimizer.zero_grad(set_to_none=not keeps_gradients)
        module(X).square().sum().backward()
        assert all(one.grad.shape == one.shape and one.grad.any() for one in module.parameters())
        optimizer.step()
    assert module(X).square().sum() < before.square().sum()


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_a_low_precision_rounds_the_weight_once(dtype):
    layer = symplectic(nn.Linear(16, 16))
    layer.weight = sp.random(8, seed=0)
    with torch.autocast("cpu", dtype=dtype):
        under_autocast = layer.weight
    assert torch.equal(under_autocast, layer.weight)
    rounded = layer.to(dtype).weight
    assert torch.equal(rounded, layer.float().weight.to(dtype))


def test_an_average_in_bf16_loads_and_one_of_two_forms_does_not():
    first, second = (symplectic(nn.Linear(4, 4), order=order) for order in ["xxpp", "xpxp"])
    state = {key: value.bfloat16() for key, value in first.state_dict().items()}
    first.load_state_dict({key: 0.995 * value + 0.005 * value for key, value in state.items()})
    with pytest.raises(sp.SymparamError, match="state_dict is for"):
        first.load_state_dict(
            {key: (state[key] + own) / 2 for key, own in second.state_dict().items()}
        )


def test_the_class_registers_on_a_module_of_any_type():
    h, module = sp.random(2, seed=0), nn.Linear(4, 4).double()
    module.weight.data = torch.tensor(h)
    parametrize.register_parametrization(module, "weight", Symplectic(2))
    assert_close(module.weight, torch.tensor(h), atol=1e-12, rtol=0)
    module.weight = h.T
    assert_close(module.weight, torch.tensor(h.T), atol=1e-12, rtol=0)
    with pytest.raises(sp.SymparamError, match="d=3"):
        parametrize.register_parametrization(nn.Linear(4, 4), "weight", Symplectic(3))
