"""Sets peers up and times them, as the benchmark asks: a line of JSON in, a line out."""

import contextlib
import importlib
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from task import Task

TRIAL_SECONDS = 0.05


def seconds(task: Task, count: int) -> float:
    start = time.perf_counter()
    task.run(count)
    return time.perf_counter() - start


def pace(task: Task) -> float:
    """The seconds of a repetition, without compilation."""
    count = 1
    while True:
        task.run(count)
        if (taken := seconds(task, count)) > TRIAL_SECONDS:
            return min(taken, seconds(task, count)) / count
        count *= 8


def main() -> None:
    threads = int(sys.argv[1])
    # XLA sizes its thread pools by the cores that it may use, so this comes before its import.
    # The benchmark's main thread gets the same cores: they may differ in speed.
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))[:threads]
        os.sched_setaffinity(0, cores)
        os.sched_setaffinity(os.getppid(), cores)
    os.environ.update(JAX_PLATFORMS="cpu", JAX_ENABLE_X64="1")
    import jax
    import jax_peer
    import numpy_peer
    import symparam_peer
    import torch
    import torch_peer

    torch.set_num_threads(threads)
    makers: dict[str, Callable[..., list[Task]]] = {
        "torch_step": torch_peer.step,
        "torch_layer": torch_peer.layer,
        "compiled_layer": torch_peer.compiled_layer,
        "jax_layer": jax_peer.layer,
        "torch_network": partial(torch_peer.network, False),
        "compiled_network": partial(torch_peer.network, True),
        "jax_network": jax_peer.network,
        "torch_la": torch_peer.la_net,
        "torch_g": torch_peer.g_net,
        "numpy_dense": numpy_peer.dense,
        "scipy_eigs": numpy_peer.shift_invert,
        "pymor": numpy_peer.bases,
        "williamson": numpy_peer.williamson,
        "bloch_messiah": numpy_peer.bloch_messiah,
        "jax_jit": partial(jax_peer.step, False),
        "jax_scan": partial(jax_peer.step, True),
    }
    for name in ["check", "factor", "repair", "normal_form", "bloch_messiah", "nearest"]:
        makers[f"symparam_{name}"] = partial(symparam_peer.call, name)
    tasks: dict[str, Task] = {}
    compiled: dict[str, set[int]] = {}
    for line in sys.stdin:
        request = json.loads(line)
        answer: object = f"PyTorch {torch.__version__}, JAX {jax.__version__}"
        if name := request.get("task"):
            maker, _, dtype = name.partition(" ")
            arrays = (np.load(path).astype(dtype or "float64") for path in request["arrays"])
            variants = makers[maker](*arrays)
            tasks[name] = min(variants, key=pace) if len(variants) > 1 else variants[0]
            compiled[name] = set()
            answer = tasks[name].figures
        elif name := request.get("table"):
            with contextlib.redirect_stdout(sys.stderr):
                answer = importlib.import_module(name).table()
        elif name := request.get("time"):
            # A scan is compiled anew for each length.
            count = request["count"]
            if name == "jax_scan" and count not in compiled[name]:
                compiled[name].add(count)
                tasks[name].run(count)
            answer = seconds(tasks[name], count)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
