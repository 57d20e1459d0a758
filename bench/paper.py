"""The paper's six experiments:  paper.py [NAME...]"""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy.linalg

import fastphase
import report
from fastphase import align, measure, reference, relative_error
from fastphase._internal.types import Array, Shape
from objects import complex_normal, gaussian
from timing import timed

SNRS = (40, 50, 60, 80, 100, 120)
TRIALS = 100
LOSSES: tuple[Literal["plain", "normalized"], ...] = ("plain", "normalized")
WIRTINGER_STARTS = 200
WIRTINGER_STEPS = 2500


def whole_error(x: Array, truth: Array) -> float:
    """The paper's measure, which counts the spot."""
    return float(np.linalg.norm(align(x, truth) - truth) / np.linalg.norm(truth))


def oversampling(figure: Any) -> str:
    axes = figure.add_subplot(yscale="log", xlabel="m / n", ylabel="relative error")
    ratios = range(2, 7)
    found = {}
    for strength, color in ((128, "C0"), (8, "C1")):
        x = gaussian((128, 128), strength)
        estimates = [
            fastphase.schwarz_estimate(measure(x, (128 * k, 128 * k)), x.shape, (0, 0))
            for k in ratios
        ]
        found[strength] = [
            [error(e, x) for e in estimates] for error in (whole_error, relative_error)
        ]
        axes.plot(
            ratios, found[strength][0], "--o", color=color, label=f"s = {strength}, paper's measure"
        )
        axes.plot(ratios, found[strength][1], "-o", color=color, label=f"s = {strength}, the rest")
    axes.plot(2, 1e-5, "k*", markersize=12, label="paper: below this")
    axes.legend()
    strong, weak = (np.array(found[strength])[:, 0] for strength in (128, 8))
    return (
        f"At m = 2n and the paper's spot (s = 128) the error is {strong[0]:.1e} by its measure and "
        f"{strong[1]:.1e} on the rest; at s = 8, {weak[0]:.1e} and {weak[1]:.1e}."
    )


def noise_sweep(height: float, spot: Shape) -> tuple[Array, Array, float]:
    """Errors by SNR, trial and measure; whether each was flagged; and the seconds spent solving."""
    plan = fastphase.Plan((256, 256), (128, 128))
    errors, flagged, seconds = [], [], 0.0
    for snr in SNRS:
        objects = [gaussian((128, 128), height / 128, spot, 1000 * snr + i) for i in range(TRIALS)]
        frames = [measure(x) for x in objects]
        rng = np.random.default_rng(snr)
        frames = [y + rng.normal(0, np.sqrt(y.sum() / 10 ** (snr / 10)), y.shape) for y in frames]
        began = time.perf_counter()
        results = plan.retrieve_batch(frames)
        seconds += time.perf_counter() - began
        errors.append(
            [
                (whole_error(r.x, x), relative_error(r.x, x))
                for r, x in zip(results, objects, strict=True)
            ]
        )
        flagged.append([r.status in ("ambiguous", "failed") for r in results])
    return np.array(errors), np.array(flagged), seconds


def against_snr(figure: Any, height: float, spots: list[Shape]) -> str:
    axes = figure.add_subplot(xlabel="SNR (dB)", ylabel="10 log10 of the relative error")
    rows, seconds = [], 0.0
    for number, spot in enumerate(spots):
        errors, flagged, spent = noise_sweep(height, spot)
        seconds += spent
        for column, (name, line) in enumerate((("paper's measure", "--"), ("the rest", "-"))):
            decibels = 10 * np.log10(errors[..., column])
            middle = np.median(decibels, axis=1)
            reach = [middle - decibels.min(axis=1), decibels.max(axis=1) - middle]
            axes.errorbar(
                SNRS,
                middle,
                reach,
                fmt=line,
                color=f"C{number}",
                capsize=3,
                label=f"{spot}, {name}",
            )
            rows.append([f"{spot}, {name}", *(f"{10 ** (value / 10):.1e}" for value in middle)])
        rows.append([f"{spot}, flagged", *map(str, flagged.sum(axis=1))])
    axes.plot(
        SNRS,
        middle[-1] - 3 + (SNRS[-1] - np.array(SNRS)) / 2,
        "k:",
        label="error ∝ noise (slope only)",
    )
    axes.legend()
    table = report.table(["median error at", *(f"{snr} dB" for snr in SNRS)], rows)
    return f"{len(spots) * len(SNRS) * TRIALS:,} recoveries take {seconds:.1f} s.\n\n{table}"


def wirtinger(figure: Any) -> str:
    sides = (2, 3, 4, 5, 6, 8)

    def successes(side: int) -> tuple[int, int]:
        shape = (side, side)
        flow = fastphase.Plan(
            (2 * side, 2 * side), shape, method="wirtinger", max_iter=WIRTINGER_STEPS, threads=1
        )
        ours = theirs = 0
        for seed in range(WIRTINGER_STARTS):
            x = gaussian(shape, max(side, 3), seed=seed)
            y = measure(x, threads=1)
            start = complex_normal(shape, 10_000 + seed) * np.sqrt(y.sum() / x.size)
            ours += relative_error(fastphase.retrieve(y, shape, threads=1).x, x) < 1e-3
            theirs += relative_error(flow.retrieve(y, start=start).x, x) < 1e-3
        return ours, theirs

    ours, theirs = np.transpose([successes(side) for side in sides])
    axes = figure.add_subplot(xlabel="side length", ylabel="share recovered")
    axes.plot(sides, ours / WIRTINGER_STARTS, "-o", label="fastphase")
    axes.plot(sides, theirs / WIRTINGER_STARTS, "-o", label="Wirtinger flow")
    axes.plot(5, 0, "k*", markersize=12, label="paper: vanishing by here")
    axes.legend()
    rows = [["fastphase", *map(str, ours)], ["Wirtinger flow", *map(str, theirs)]]
    return report.table([f"recovered of {WIRTINGER_STARTS}, at side", *map(str, sides)], rows)


def condition_numbers(strength: float, spot: Shape, side: int = 16) -> list[float]:
    """Of the dense Hessian at the truth: plain, by its diagonal, normalised, and with our term."""
    x = gaussian((side, side), strength, spot)
    x *= abs(x[spot]) / x[spot] / np.linalg.norm(x)
    y = measure(x)

    def dense(operator: Callable[[Array], Array]) -> Array:
        basis = np.eye(2 * x.size).view(complex).reshape(-1, side, side)
        return np.array([operator(v).ravel().view(float) for v in basis])

    plain, normalized = (
        dense(functools.partial(fastphase.Objective(y, x.shape, loss=loss, winding=spot).hessp, x))
        for loss in LOSSES
    )
    lift = scipy.linalg.cholesky(
        dense(reference.OverlapPreconditioner(x, np.ones(x.shape, bool), spot, y.shape))
    )
    scale = np.diag(plain) ** -0.5
    matrices = (plain, scale[:, None] * plain * scale, normalized, lift @ normalized @ lift.T)
    return [float(np.linalg.cond(matrix)) for matrix in matrices]


def conditioning(figure: Any) -> str:
    strengths = (2, 4, 8, 16, 64, 256)
    names = (
        "plain loss",
        "its diagonal as preconditioner",
        "normalised loss",
        "with the overlap preconditioner",
    )
    rows = []
    for number, spot in enumerate([(0, 0), (2, 2)]):
        numbers = np.transpose([condition_numbers(strength, spot) for strength in strengths])
        axes = figure.add_subplot(
            1,
            2,
            number + 1,
            xscale="log",
            yscale="log",
            xlabel="strength s",
            title=f"spot at {spot}",
        )
        axes.set_ylabel("condition number")
        for name, values in zip(names, numbers, strict=True):
            axes.plot(strengths, values, "-o", label=name)
            rows.append([f"{spot}, {name}", *(f"{value:.3g}" for value in values)])
    figure.axes[0].legend()
    figure.set_figwidth(9)
    return report.table(["s", *map(str, strengths)], rows)


def scaling(figure: Any) -> str:
    sides = np.array([32, 64, 128, 256, 512, 1024, 2048])
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="N", ylabel="seconds")
    n_log_n = sides**2 * np.log2(sides**2)
    rows = []
    for name, share in (("corner", 0), ("inner", 8)):
        seconds = []
        for side in sides:
            x = gaussian((side, side), 8, (share and side // share,) * 2)
            y = measure(x)
            job = timed(functools.partial(fastphase.retrieve, y, x.shape, tol=1e-6))
            seconds.append(min(job() for _ in range(9 if side < 512 else 2)))
        axes.plot(sides**2, seconds, "-o", label=f"{name} spot")
        rows.append([name, *(f"{1e9 * value:.0f}" for value in seconds / n_log_n)])
    axes.plot(sides**2, 1e-8 * n_log_n, "k:", label="paper: N log N")
    axes.legend()
    return report.table(["ns per N log2 N, at side", *map(str, sides)], rows)


EXPERIMENTS: dict[str, Callable[[Any], str]] = {
    "oversampling": oversampling,
    "noise": lambda figure: against_snr(figure, 128**2, [(0, 0), (1, 1)]),
    "weak": lambda figure: against_snr(figure, 925, [(0, 0)]),
    "wirtinger": wirtinger,
    "conditioning": conditioning,
    "scaling": scaling,
}


def main() -> None:
    report.write_section("experiments.md", "hardware", report.hardware() + ".")
    for name in sys.argv[1:] or EXPERIMENTS:
        figure = report.new_figure()
        report.write_section("experiments.md", name, EXPERIMENTS[name](figure))
        report.write_figure(name, figure)


if __name__ == "__main__":
    main()
