"""The one-call interface."""

import itertools
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from numpy.typing import ArrayLike

from fastphase._internal.engines import cached_engines
from fastphase._internal.frame import iterate, lasting, shape_of
from fastphase._internal.plan import Callback, Plan
from fastphase._internal.result import Result
from fastphase._internal.types import (
    Blur,
    Center,
    Constraint,
    Effort,
    Index,
    Method,
    Noise,
    Precision,
    Shape,
    SupportLike,
)

_FRAMES_THAT_VOTE = 5
_OF_THE_FRAME = ("y", "valid", "start")


class CachedPlan(Plan):
    """A plan that shares its workspace with the most recent ones like it."""

    _find_engines = staticmethod(cached_engines)


def retrieve(
    y: ArrayLike,
    support: SupportLike | None = None,
    *,
    valid: ArrayLike | None = None,
    center: Center = "corner",
    winding: Index | None = None,
    constraint: Constraint = None,
    precision: Precision = "double",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    device: str = "cpu",
    callback: Callback | None = None,
    verify: bool = False,
    method: Method = "auto",
    start: ArrayLike | None = None,
    noise: Noise = "auto",
    noise_level: float | None = None,
    background: bool = False,
    cuda_stream: int | None = None,
    reference: ArrayLike | None = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    blur: Blur = None,
    effort: Effort = "normal",
) -> Result:
    """Recover the object whose far-field intensity is ``y``.

    Args:
        y: The intensity, at least ``2n - 1`` long on each axis for an object of length ``n``.
            NaN and masked pixels are unmeasured.
        support: The object's shape, or a boolean array no larger than ``y``. None estimates it.
        valid: A boolean array like ``y``, true where measured.
        center: Where zero frequency lies: "corner", "middle" (as after fftshift), coordinates, or
            "auto" to find it from the pattern's symmetry.
        winding: The index of the bright element, if known. It also picks between twins.
        constraint: None, "real" or "nonnegative".
        precision: "double" or "single".
        tol: The relative error of the rest to stop at: 1e-8 by default, 1e-4 in single precision.
        max_iter: A bound on the iterations of all stages together.
        threads: By default the CPUs this process may use, capped by ``OMP_NUM_THREADS``.
        device: "cpu", "cuda" or "cuda:1".
        callback: Called with a :class:`Progress` after each iteration. It stops the solve by
            returning True or raising StopIteration.
        verify: Check the result against the numpy reference.
        method: "auto", or one method alone: "trust-region", "er", "hio", "raar" or "wirtinger".
        start: A first guess in place of the Schwarz estimate.
        noise: "auto", "none", "gaussian" or "poisson".
        noise_level: In units of ``y``: the standard deviation, or for "poisson" the value of one
            photon. By default it is measured on ``y``.
        background: Also fit an unknown flat background.
        cuda_stream: The handle of a CUDA stream; by default the current one of ``y``'s library.
        reference: Shaped like ``x``, non-zero where the reference is, and known up to one complex
            factor. Elements outside the support are held; those inside it are a first guess.
        starts: How many independent starts a noisy frame gets; by default as many as the verdict
            needs. With no dominant reference, a result is trusted only if they agree.
        seed: Of the random starts. The same seed gives the same bits.
        time_limit: Seconds, after which the best result so far is judged and returned.
        blur: What blurs ``y``: "pixel" for the pixel's area, a Gaussian's standard deviation in
            pixels, or "fit" to find that.
        effort: "quick" tries only what is cheap, and "thorough" does not give up early.

    Returns:
        The best object found, with a verdict. A solve that fails does not raise.
    """
    options = {name: value for name, value in locals().items() if name not in _OF_THE_FRAME}
    plan = CachedPlan(shape_of(y), **options)
    return plan.retrieve(y, valid=valid, start=start)


def retrieve_batch(
    stack: Iterable[ArrayLike],
    support: SupportLike | None = None,
    *,
    warm_start: bool = False,
    **options: Any,
) -> list[Result]:
    """Reconstruct the frames along the first axis of ``stack``, with the options of :class:`Plan`.

    A bad frame gets a failed result, and the others go on. In a list or an iterator, a frame is bad
    too if it lacks the commonest shape of the first five. With ``warm_start`` each frame starts
    from the last good result.
    """
    if hasattr(stack, "shape"):
        if len(stack.shape) < 2:
            raise ValueError(
                f"stack has shape {tuple(stack.shape)}; it needs a first axis of frames"
            )
        plan = CachedPlan(stack.shape[1:], support, **options)
        return plan.retrieve_batch(stack, warm_start=warm_start)

    frames = iterate(stack)
    head = list(itertools.islice(lasting(frames, stack), _FRAMES_THAT_VOTE))
    if not head:
        return []
    whole = stack if isinstance(stack, list | tuple) else itertools.chain(head, frames)
    return _plan_for_most(head, support, options).retrieve_batch(whole, warm_start=warm_start)


def _plan_for_most(frames: list[Any], support: SupportLike | None, options: dict[str, Any]) -> Plan:
    """A plan for the commonest shape that suits the support."""
    votes: Counter[Shape] = Counter()
    for y in frames:
        with suppress(TypeError):
            votes[shape_of(y)] += 1
    shapes = [shape for shape, _ in votes.most_common()] or [shape_of(frames[0])]
    mistakes = []
    for shape in shapes:
        try:
            return CachedPlan(shape, support, **options)
        except ValueError as mistake:
            mistakes.append(mistake)
    raise mistakes[0]
