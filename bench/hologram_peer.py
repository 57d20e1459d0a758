"""Holograms beside qpretrieve: frames a second, and errors as the sidebands close in."""

import warnings
from collections.abc import Callable

import numpy as np

import report
from fastphase import hologram
from fastphase._internal.types import Array
from objects import SIDEBANDS, OffAxis
from timing import timed

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qpretrieve

ROUNDS = 7
FRAMES = 4
PHOTONS = 1e4


def peer(scene: OffAxis, images: Array, back_end: type, padding: int) -> Array:
    """It is told the carrier and the pupil. Its filter is sized by the carrier's length."""
    solver = qpretrieve.OffAxisHologram(images, fft_interface=back_end, padding=padding)
    size = scene.pupil / np.hypot(*scene.carrier)
    options = {"filter_name": "disk", "filter_size": size, "sideband_freq": tuple(scene.carrier)}
    return np.asarray(solver.run_pipeline(**options))


def speed() -> str:
    scene = OffAxis(*SIDEBANDS["overlapping"], (1024, 1024))
    images = np.array([scene.image(PHOTONS, seed) for seed in range(FRAMES)], np.uint16)

    def ours(refine: bool) -> Callable[[], object]:
        plan = hologram.Plan(images[0], refine=refine)
        return lambda: plan.retrieve_batch(images)

    def theirs(back_end: type) -> Callable[[], object]:
        return lambda: peer(scene, images, back_end, padding=0)

    back_ends = qpretrieve.fourier.get_available_interfaces()
    work = [ours(False), ours(True), *map(theirs, back_ends)]
    # The first round plans the transforms.
    times = np.array([[timed(job)() for job in work] for _ in range(ROUNDS + 1)])[1:]
    fastest = 2 + int(np.argmin(np.median(times[:, 2:], axis=0)))
    names = {
        0: "fastphase, direct",
        1: "fastphase, refined",
        fastest: f"qpretrieve {qpretrieve.__version__}, {back_ends[fastest - 2].__name__}",
    }
    rows = [
        [
            name,
            f"{FRAMES / np.median(times[:, k]):.1f}",
            f"{np.median(times[:, fastest] / times[:, k]):.2g}",
        ]
        for k, name in names.items()
    ]
    return report.table(["1024x1024", "frames a second", "over qpretrieve's"], rows)


def errors() -> str:
    rows = []
    for name, sideband in SIDEBANDS.items():
        scene = OffAxis(*sideband, (256, 256))
        for photons in (0, PHOTONS):
            image = scene.image(photons)
            back_end = qpretrieve.fourier.get_available_interfaces()[0]
            theirs = min(scene.error(peer(scene, image[None], back_end, pad)[0]) for pad in (0, 2))
            ours = (
                scene.error(hologram.retrieve(image, pupil=scene.pupil, refine=refine).field)
                for refine in (False, True)
            )
            light = f"{photons:,.0f}" if photons else "no noise"
            rows.append([name, light, *(f"{error:.3f}" for error in (theirs, *ours))])
    return report.table(["sidebands", "photons a pixel", "qpretrieve", "direct", "refined"], rows)


if __name__ == "__main__":
    report.write_section("holograms.md", "errors", errors())
    report.write_section("holograms.md", "speed", f"{speed()}\n\n{report.hardware()}.")
