"""Holograms beside qpretrieve: frames a second, and errors as the sidebands close in."""

import warnings
from collections.abc import Callable

import numpy as np

import report
from fastphase import hologram
from fastphase._internal.types import Array
from microscope_cases import make_exposure
from objects import SIDEBANDS, OffAxis
from timing import timed

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qpretrieve

ROUNDS = 3
FRAMES = 4
PHOTONS = 1e4


def peer(scene: OffAxis, images: Array, back_end: type, padding: int) -> Array:
    """It is told the carrier and the pupil. Its filter is sized by the carrier's length."""
    solver = qpretrieve.OffAxisHologram(images, fft_interface=back_end, padding=padding)
    size = scene.pupil / np.hypot(*scene.carrier)
    options = {"filter_name": "disk", "filter_size": size, "sideband_freq": tuple(scene.carrier)}
    return np.asarray(solver.run_pipeline(**options))


def speed(label: str, images: Array) -> list[list[str]]:
    """Both have default arguments, but that qpretrieve gets its fastest FFT."""

    def theirs(frames: Array, back_end: type) -> Callable[[], object]:
        return lambda: qpretrieve.OffAxisHologram(frames, fft_interface=back_end).run_pipeline()

    back_ends = qpretrieve.fourier.get_available_interfaces()
    rows = []
    for name, frames, ours in (
        ("one frame", images[0], lambda: hologram.retrieve(images[0])),
        (f"a stack of {FRAMES}", images, lambda: hologram.Plan(images[0]).retrieve_batch(images)),
    ):
        work = [ours, *(theirs(frames, back_end) for back_end in back_ends)]
        # The first round plans the transforms.
        times = np.array([[timed(job)() for job in work] for _ in range(ROUNDS + 1)])[1:]
        fastest = 1 + int(np.argmin(np.median(times[:, 1:], axis=0)))
        way = "refined" if hologram.retrieve(images[0]).refined else "direct"
        ratio = np.median(times[:, fastest] / times[:, 0])
        rows.append(
            [f"{label}, {name}", way, f"{1000 * np.median(times[:, 0]):.0f} ms", f"{ratio:.1f}"]
        )
    return rows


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
    scene = OffAxis(*SIDEBANDS["overlapping"], (1024, 1024))
    flat = np.array([scene.image(PHOTONS, seed) for seed in range(FRAMES)], np.uint16)
    curved = np.array(FRAMES * [make_exposure(1, (1024, 1024), curved=True).image], np.uint16)
    header = [
        "1024x1024",
        "our field",
        "our time",
        f"qpretrieve {qpretrieve.__version__}'s over ours",
    ]
    table = report.table(header, [*speed("curved", curved), *speed("overlapping", flat)])
    report.write_section("holograms.md", "speed", f"{table}\n\n{report.hardware()}.")
