"""What a file says about its pixels."""

import math
from dataclasses import dataclass
from typing import Any

from fastphase._internal.types import Center, Shape


@dataclass(frozen=True)
class Metadata:
    """What a file says of an array. Lengths are in metres, and None where it says nothing.

    Attributes:
        amplitudes: The values are amplitudes, whose squares are the intensity.
        center: Where zero frequency lies: "corner", "middle", or coordinates along the last axes.
        wavelength: Of the light.
        distance: From the sample to the camera.
        pixel_size: The camera's, as (row, column).
    """

    amplitudes: bool = False
    center: Center | None = None
    wavelength: float | None = None
    distance: float | None = None
    pixel_size: tuple[float, float] | None = None

    def object_pixel_size(self, frame_shape: Shape) -> tuple[float, float] | None:
        """The sides of an element of the object behind a two-dimensional far-field frame."""
        if not (self.wavelength and self.distance and self.pixel_size) or len(frame_shape) != 2:
            return None
        reach = self.wavelength * self.distance
        return (
            reach / (frame_shape[0] * self.pixel_size[0]),
            reach / (frame_shape[1] * self.pixel_size[1]),
        )


def number(value: Any) -> float | None:
    """None for what is no finite number."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def pixel_size(height: float | None, width: float | None) -> tuple[float, float] | None:
    return (height, width) if height and width else None


def beam_center(
    row: float | None, column: float | None, shape: Shape, notes: list[str]
) -> Center | None:
    """None for the 0, 0 of a header that was never set, and for a beam that misses the camera."""
    if row is None or column is None or len(shape) < 2 or not (row or column):
        return None
    if 0 <= row <= shape[-2] - 1 and 0 <= column <= shape[-1] - 1:
        return row, column
    notes.append(f"the beam's centre was not used, since ({row:g}, {column:g}) is off the frame")
    return None
