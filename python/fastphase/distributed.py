"""Stacks of frames on a Dask cluster."""

import asyncio
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fastphase import hologram
from fastphase._internal.extras import require
from fastphase._internal.plan import Plan
from fastphase._internal.result import Result
from fastphase._internal.types import Shape, SupportLike

__all__ = ["NoWorkersWarning", "retrieve_holograms", "retrieve_stack", "stream", "stream_holograms"]

_PLANS_PER_WORKER = 2
_BACKLOG_PER_THREAD = 3
_PATIENCE_SECONDS = 3

_plans: dict[str, Plan | hologram.Plan] = {}
_plans_lock = threading.Lock()


class NoWorkersWarning(UserWarning):
    """The cluster has no workers. Frames wait for one, since a batch queue may yet start it."""


@dataclass(frozen=True)
class _Job:
    """What a worker needs to build the plan, which it then keeps for the job's other frames."""

    make_plan: Callable[[], Plan | hologram.Plan]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def checked(cls, shape: Shape, support: SupportLike | None, options: dict[str, Any]) -> "_Job":
        options = _on_one_thread(options)
        # Mistakes are reported here, not by each worker. Only workers need to have the GPU.
        Plan(shape, support, **{**options, "device": "cpu"})
        return cls(partial(Plan, shape, support, **options))

    @classmethod
    def for_holograms(cls, image: Any, options: dict[str, Any]) -> "_Job":
        hologram.Plan(image, **{**options, "refine": False})
        return cls(partial(hologram.Plan, image, **_on_one_thread(options)))

    def solve(self, frames: Any) -> list[Any]:
        with _plans_lock:
            if self.name not in _plans:
                if len(_plans) >= _PLANS_PER_WORKER:
                    del _plans[next(iter(_plans))]
                _plans[self.name] = self.make_plan()
            plan = _plans[self.name]
        return plan.retrieve_batch(frames)


def _on_one_thread(options: dict[str, Any]) -> dict[str, Any]:
    """Dask runs a task on each core already."""
    return {**options, "threads": options.get("threads") or 1}


def _as_frames(frames: Any) -> Any:
    frames = require("dask.array", "distributed").asanyarray(frames)
    if frames.ndim < 2:
        raise ValueError(f"frames has shape {frames.shape}; it needs a first axis of frames")
    return frames


def _bag(job: _Job, frames: Any) -> Any:
    dask = require("dask", "distributed")
    shared = dask.delayed(job, traverse=False)
    chunks = frames.rechunk(dict.fromkeys(range(1, frames.ndim), -1)).to_delayed().ravel()
    tasks = [dask.delayed(_Job.solve)(shared, chunk) for chunk in chunks]
    return require("dask.bag", "distributed").from_delayed(tasks)


def _awaited(client: Any, future: Any) -> Any:
    warned = False
    while True:
        try:
            return future.result(timeout=_PATIENCE_SECONDS)[0]
        except (TimeoutError, asyncio.TimeoutError):
            if future.status == "error":
                raise
        if not warned and not client.nthreads():
            warned = True
            text = "the Dask scheduler has no workers; the frames wait until one is started"
            warnings.warn(text, NoWorkersWarning, stacklevel=2)


def _streamed(client: Any, job: _Job, frames: Iterable[Any]) -> Iterator[Any]:
    backlog = _BACKLOG_PER_THREAD * max(sum(client.nthreads().values()), 2)
    pending: deque[Any] = deque()
    for frame in frames:
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker; data in the task is not.
            warnings.filterwarnings("ignore", "Sending large graph")
            pending.append(client.submit(job.solve, [frame], pure=False))
        if len(pending) >= backlog:
            yield _awaited(client, pending.popleft())
    while pending:
        yield _awaited(client, pending.popleft())


def retrieve_stack(frames: Any, support: SupportLike | None = None, **options: Any) -> Any:
    """Map a Dask array of frames to a lazy Dask bag of results, in the frames' order.

    Each chunk along the first axis is one task. The options are those of :class:`fastphase.Plan`.
    """
    frames = _as_frames(frames)
    return _bag(_Job.checked(frames.shape[1:], support, options), frames)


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
    yield from _streamed(client, _Job.checked(tuple(shape), support, options), frames)


def retrieve_holograms(frames: Any, image: Any = None, **options: Any) -> Any:
    """As :func:`retrieve_stack`, with the options of :class:`fastphase.hologram.Plan`.

    Each worker learns the geometry from ``image``, which is the first frame by default.
    """
    frames = _as_frames(frames)
    return _bag(
        _Job.for_holograms(frames[0].compute() if image is None else image, options), frames
    )


def stream_holograms(
    client: Any, frames: Iterable[Any], image: Any, **options: Any
) -> Iterator[hologram.Result]:
    """As :func:`stream`, for holograms with the geometry of ``image``."""
    yield from _streamed(client, _Job.for_holograms(image, options), frames)
