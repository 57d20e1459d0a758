"""PNG, BMP and JPEG."""

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase.io import _channels, _contents
from fastphase.io._contents import Contents, FormatError, UnsupportedError

_PNG_HEADER = struct.Struct(">16xIIBB")
_EXIF_ORIENTATION = 0x112
LOSSY = "JPEG is lossy: it adds blocks of 8 pixels, and weakens fine fringes"


def _notes_on(image: Any) -> list[str]:
    notes = [LOSSY] if image.format in ("JPEG", "MPO") else []
    gamma = image.info.get("gamma", 1)
    if "srgb" in image.info or "icc_profile" in image.info or not 0.99 < gamma < 1.01:
        notes.append("it has a gamma or a colour profile, so its values may not be linear in light")
    if (orientation := image.getexif().get(_EXIF_ORIENTATION, 1)) > 1:
        notes.append(f"its EXIF orientation is {orientation}, but it was not turned")
    if image.format == "MPO":
        notes.append("the previews after its first picture were left out")
    return notes


def read_picture(path: Path, resources: ExitStack) -> Contents:
    with path.open("rb") as file:
        head = file.read(_PNG_HEADER.size)
    is_deep = False
    if head.startswith(b"\x89PNG"):
        width, height, depth, color_type = _PNG_HEADER.unpack(head)
        _contents.check_size((height, width, 4), f"u{max(depth // 8, 1)}")
        is_deep = depth == 16 and color_type != 0
    pillow = require("PIL.Image", "io")
    try:
        image = resources.enter_context(pillow.open(path, formats=["PNG", "BMP", "JPEG"]))
    except pillow.DecompressionBombError as error:
        raise FormatError(f"its header declares too many pixels: {error}") from None
    except pillow.UnidentifiedImageError:
        with path.open("rb") as file:
            file.seek(-2, 2)
            if head.startswith(b"\xff\xd8\xff") and file.read() == b"\xff\xd9":
                raise UnsupportedError("only JPEG of 8 bits can be read") from None
        raise
    if image.format == "PNG" and getattr(image, "n_frames", 1) > 1:
        raise UnsupportedError("it is animated; save the frames as a TIFF stack")
    if is_deep:
        # Pillow would keep only the upper eight bits.
        values = require("imagecodecs", "io").png_decode(path.read_bytes())
    else:
        values = np.array(image.convert("RGB") if image.mode in ("P", "PA", "CMYK") else image)
    entry = _channels.picture(values)
    entry.notes += _notes_on(image)
    return Contents.single(entry)
