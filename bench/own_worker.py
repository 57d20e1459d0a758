"""Times fastphase in an interpreter of its own: a fresh one, or one with another build."""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np

import fastphase


def memory(field: str) -> int:
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * int(found[1]) if found else 0


for line in sys.stdin:
    options = json.loads(line)
    y = np.load(options.pop("y"))
    before = memory("VmRSS")
    began = time.perf_counter()
    converged = fastphase.retrieve(y, **options).converged
    seconds = time.perf_counter() - began
    assert converged
    print(json.dumps({"seconds": seconds, "bytes": memory("VmHWM") - before}), flush=True)
