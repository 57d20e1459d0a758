"""Stacks of frames on a Dask cluster."""

import threading
import uuid
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from fastphase._internal.extras import require
from fastphase._internal.plan import Plan
from fastphase._internal.result import Result
from fastphase._internal.types import Shape, SupportLike

__all__ = ["retrieve_stack", "stream"]

_PLANS_PER_WORKER = 2
_BACKLOG_PER_THREAD = 3

_plans: dict[str, Plan] = {}
_plans_lock = threading.Lock()


@dataclass(frozen=True)
class _Job:
    """What a worker needs to build the plan, which it then keeps for the job's other frames."""

    shape: Shape
    support: SupportLike | None
    options: dict[str, Any]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def checked(cls, shape: Shape, support: SupportLike | None, options: dict[str, Any]) -> "_Job":
        # Dask runs a task on each core already.
        options = {**options, "threads": options.get("threads") or 1}
        # Mistakes are reported here, not by each worker. Only workers need to have the GPU.
        Plan(shape, support, **{**options, "device": "cpu"})
        return cls(shape, support, options)

    def solve(self, frames: Any) -> list[Result]:
        with _plans_lock:
            if self.name not in _plans:
                if len(_plans) >= _PLANS_PER_WORKER:
                    del _plans[next(iter(_plans))]
                _plans[self.name] = Plan(self.shape, self.support, **self.options)
            plan = _plans[self.name]
        return plan.retrieve_batch(frames)


def retrieve_stack(frames: Any, support: SupportLike | None = None, **options: Any) -> Any:
    """Map a Dask array of frames to a lazy Dask bag of results, in the frames' order.

    Each chunk along the first axis is one task. The options are those of :class:`fastphase.Plan`.
    """
    dask = require("dask", "distributed")
    frames = require("dask.array", "distributed").asanyarray(frames)
    if frames.ndim < 2:
        raise ValueError(f"frames has shape {frames.shape}; it needs a first axis of frames")
    job = dask.delayed(_Job.checked(frames.shape[1:], support, options), traverse=False)
    chunks = frames.rechunk(dict.fromkeys(range(1, frames.ndim), -1)).to_delayed().ravel()
    tasks = [dask.delayed(_Job.solve)(job, chunk) for chunk in chunks]
    return require("dask.bag", "distributed").from_delayed(tasks)


def stream(
    client: Any,
    frames: Iterable[Any],
    shape: Shape,
    support: SupportLike | None = None,
    **options: Any,
) -> Iterator[Result]:
    """Send frames of one shape to a cluster and yield their results in order, in bounded memory.

    The workers need not see the file. A frame whose worker dies is solved again by another.
    """
    job = _Job.checked(tuple(shape), support, options)
    backlog = _BACKLOG_PER_THREAD * max(sum(client.nthreads().values()), 2)
    pending: deque[Any] = deque()
    for frame in frames:
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker; data in the task is not.
            warnings.filterwarnings("ignore", "Sending large graph")
            pending.append(client.submit(job.solve, [frame], pure=False))
        if len(pending) >= backlog:
            yield pending.popleft().result()[0]
    while pending:
        yield pending.popleft().result()[0]
