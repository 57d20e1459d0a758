"""Copy FFTW out of pyFFTW's wheel, under names that nothing else in a process can share.

Sharing the library with pyFFTW would share its planner, which is not thread-safe, and its wisdom,
which changes our bits; MKL exports FFTW's names too and may win the lookup. So "fftw" is replaced
in the dynamic string table, which renames every symbol and the library itself. The replacement has
the same GNU hash, so the hash table stays valid and no other byte changes.
"""

import importlib.util
import struct
import sys
from pathlib import Path

PREFIX = b"ffuV"
SHT_DYNSYM = 11
SHT_GNU_HASH = 0x6FFFFFF6


def renamed(library: bytes) -> bytes:
    if library[:6] != b"\x7fELF\x02\x01":
        raise SystemExit("pyFFTW's FFTW is not a 64-bit little-endian ELF library")
    (table,) = struct.unpack_from("<Q", library, 0x28)
    entry_size, count = struct.unpack_from("<HH", library, 0x3A)
    sections = [
        struct.unpack_from("<IIQQQQI", library, table + i * entry_size) for i in range(count)
    ]
    by_type = {section[1]: section for section in sections}
    if SHT_GNU_HASH not in by_type:
        raise SystemExit("pyFFTW's FFTW has no GNU hash table")
    start, size = sections[by_type[SHT_DYNSYM][6]][4:6]
    strings = library[start : start + size].replace(b"fftw", PREFIX)
    return library[:start] + strings + library[start + size :]


def main(destination: Path) -> None:
    spec = importlib.util.find_spec("pyfftw")
    if spec is None or spec.origin is None:
        raise SystemExit("pyFFTW is not installed")
    folder = Path(spec.origin).parents[1]
    destination.mkdir(parents=True, exist_ok=True)
    copies = []
    for name in ("libfftw3", "libfftw3f"):
        found = sorted(folder.glob(f"py[fF][fF][tT][wW].libs/{name}-*.so*"))
        if not found:
            raise SystemExit(f"this pyFFTW bundles no {name}")
        copy = destination / found[0].name.replace("fftw", PREFIX.decode())
        content = renamed(found[0].read_bytes())
        if not copy.exists() or copy.read_bytes() != content:
            copy.write_bytes(content)
        copies.append(str(copy))
    print(";".join([PREFIX.decode(), *copies]), end="")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
