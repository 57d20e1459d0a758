"""Lengths and energies as files spell them. One that cannot be used is noted."""

import re
import unicodedata
from typing import Any

from fastphase.io._metadata import number

_PREFIXES = {
    "": 1.0, "k": 1e3, "kilo": 1e3, "c": 1e-2, "centi": 1e-2, "m": 1e-3, "milli": 1e-3,
    "u": 1e-6, "\N{GREEK SMALL LETTER MU}": 1e-6, "mu": 1e-6, "micro": 1e-6, "n": 1e-9,
    "nano": 1e-9, "p": 1e-12, "pico": 1e-12,
}  # fmt: skip
_METRES = {
    **{
        prefix + word: size
        for prefix, size in _PREFIXES.items()
        for word in ("m", "meter", "metre")
    },
    "micron": 1e-6,
    **dict.fromkeys(("a", "aa", "ang", "angstrom", "angstroem"), 1e-10),
}
_ELECTRONVOLT = 1.602176634e-19
_JOULES = {
    **dict.fromkeys(("j", "joule"), 1.0),
    **dict.fromkeys(("ev", "electronvolt"), _ELECTRONVOLT),
    **dict.fromkeys(("kev", "kiloelectronvolt"), 1e3 * _ELECTRONVOLT),
}
_PLANCK_TIMES_LIGHT = 1.98644586e-25
# In metres, from fast electrons to millimetre waves, and from a microscope's pixel to a panel's.
_PHYSICAL = {"wavelength": (1e-13, 1e-2), "distance": (1e-6, 1e3), "pixel": (1e-12, 1e-2)}


def _spelling(unit: str) -> str:
    plain = unicodedata.normalize("NFKD", unit).lower()
    word = "".join(c for c in plain if c.isalnum() or c in "/^-").removesuffix("/pixel")
    return word if word in ("ms", "us", "ns", "ps") else re.sub(r"(?<=\w\w)s$", "", word)


def is_pixels(unit: str) -> bool:
    return _spelling(unit) in ("", "px", "pix", "pixel", "pel")


def metres_in(unit: str) -> float | None:
    return _METRES.get(_spelling(unit))


def stated(
    kind: str, name: str, value: Any, unit: str, notes: list[str], usual: str = "m"
) -> float | None:
    """A wavelength, distance or pixel's side in metres; or the wavelength of an "energy".

    ``usual`` is the format's own unit. Files write 0 for what they do not know.
    """
    amount = number(value)
    if value is None or amount == 0:
        return None
    said = f"{name} of {value if amount is None else format(amount, 'g')} {unit}".strip()
    size = (_JOULES if kind == "energy" else _METRES).get(_spelling(unit or usual))
    if size is None:
        notes.append(f"{said} was not used, since its unit is {'unknown' if unit else 'not given'}")
        return None
    metres = amount and (
        _PLANCK_TIMES_LIGHT / (amount * size) if kind == "energy" else amount * size
    )
    least, most = _PHYSICAL["wavelength" if kind == "energy" else kind]
    if metres is None or not least <= metres <= most:
        reading = "" if unit else f" in {usual}"
        notes.append(f"{said} was not used, since it cannot be physical{reading}")
        return None
    return metres
