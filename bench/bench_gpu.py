"""The GPU beside this machine's CPU, with y and x on the host. tools/test-gpu runs it."""

from typing import Any

import pytest

import fastphase
from objects import gaussian
from timing import side_by_side, timed


@pytest.mark.parametrize("side", [128, 1024, 2048])
@pytest.mark.parametrize("inner", [False, True], ids=["corner", "inner"])
@pytest.mark.parametrize(("precision", "error"), [("double", 1e-6), ("single", 1e-4)])
def test_gpu(
    benchmark: Any, capsys: Any, side: int, inner: bool, precision: Any, error: float
) -> None:
    x = gaussian((side, side), 8, (side // 8 * inner,) * 2)
    y = fastphase.measure(x)
    try:
        gpu = fastphase.Plan(y.shape, x.shape, precision=precision, tol=error, device="cuda")
    except RuntimeError as reason:
        pytest.skip(str(reason))
    cpu = fastphase.Plan(y.shape, x.shape, precision=precision, tol=error)
    assert all(fastphase.relative_error(plan.retrieve(y).x, x) <= error for plan in (cpu, gpu))
    _, [ratio] = side_by_side(
        benchmark, lambda: gpu.retrieve(y), [timed(lambda: cpu.retrieve(y))], 5
    )
    with capsys.disabled():
        print(f"\n{side}x{side}, {precision}, inner={inner}: {ratio:.1f}x the CPU")
