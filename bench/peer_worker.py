"""Times phastphase, the paper's authors' JAX code, in 64-bit mode and given the true spot."""

import json
import sys
import time

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import phastphase  # noqa: E402

for line in sys.stdin:
    request = json.loads(line)
    y = jax.numpy.asarray(np.load(request["y"]))
    support = jax.numpy.ones([m // 2 for m in y.shape])
    began = time.perf_counter()
    x, _ = phastphase.retrieve(
        y,
        support,
        winding_guess=tuple(request["spot"]),
        grad_tolerance=request["tolerance"],
        descent_method=request["method"],
        max_iters=1000,
    )
    x.block_until_ready()
    seconds = time.perf_counter() - began
    np.save(request["x"], np.asarray(x))
    print(json.dumps({"seconds": seconds}), flush=True)
