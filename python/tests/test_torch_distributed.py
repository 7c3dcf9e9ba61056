"""Two processes train the parametrization on half of the data each, as one does on all."""

import sys

import pytest
import symparam as sp
import symparam.torch
import torch
import torch.distributed
from support import defect
from torch.nn.parallel import DistributedDataParallel


def train(wrap, rows, seed):
    # It decides which parameters Algorithm 1 finds for the start, and so the way that Adam takes.
    torch.manual_seed(seed)
    layer = torch.nn.Linear(4, 4, bias=False, dtype=torch.float64)
    symparam.torch.symplectic(layer)
    layer.weight = sp.random(2, seed=seed)
    inputs = torch.randn(16, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    outputs, model = inputs @ torch.from_numpy(sp.random(2, seed=9)), wrap(layer)
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    for _ in range(20):
        optimizer.zero_grad()
        (model(inputs[rows]) - outputs[rows]).square().mean().backward()
        optimizer.step()
    return layer.weight.detach()


def worker(rank, folder):
    store = torch.distributed.FileStore(str(folder / "store"), 2)
    torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=2)
    # The second begins with other weights, and must get those of the first.
    torch.save(train(DistributedDataParallel, slice(rank, None, 2), rank), folder / f"{rank}.pt")
    torch.distributed.destroy_process_group()


@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_distributed_data_parallel(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    torch.multiprocessing.spawn(worker, (tmp_path,), nprocs=2)
    alone = train(lambda layer: layer, slice(None), 0)
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in range(2))
    assert torch.equal(first, second) and defect(first.numpy()) < 1e-12
    assert (
        (first - alone).abs().max() < 1e-9 < 0.1 < abs(alone.numpy() - sp.random(2, seed=0)).max()
    )
