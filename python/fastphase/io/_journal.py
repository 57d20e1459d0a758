"""The finished frames of a stack, kept so that an interrupted run can resume.

The file is a run of records: two little-endian 64-bit lengths, a CRC-32 of what follows, JSON text,
and raw bytes. The first record describes the job, and each later one holds a frame's result. A
record that a kill cut short fails its check and is dropped.
"""

import base64
import json
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fastphase._internal.exchange import fetched
from fastphase._internal.result import Result
from fastphase.io._results import outliers_of, result_from, verdict_of
from fastphase.io._writing import naming, open_locked

_VERSION = 1
_HEAD = struct.Struct("<QQI")


def _records_of(file: IO[bytes], size: int) -> Iterator[tuple[Any, bytes, int]]:
    file.seek(0)
    while len(head := file.read(_HEAD.size)) == _HEAD.size:
        text_size, data_size, checksum = _HEAD.unpack(head)
        if not text_size or file.tell() + text_size + data_size > size:
            return
        text, data = file.read(text_size), file.read(data_size)
        if zlib.crc32(data, zlib.crc32(text)) != checksum:
            return
        yield json.loads(text), data, file.tell()


def path_for(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def job_of(path: Path) -> dict[str, Any]:
    """What an unfinished run was asked to do; nothing if there is none."""
    if not path.is_file():
        return {}
    with path.open("rb") as file:
        first = next(_records_of(file, path.stat().st_size), None)
    return dict(first[0].get("job", {})) if first else {}


class Journal:
    def __init__(
        self, path: Path, job: dict[str, Any], restart: bool, also: dict[str, Any] | None = None
    ) -> None:
        """Resume ``path`` if it is for the same job. If not, ``restart`` allows discarding it.

        ``also`` is the same job as an earlier release described it.
        """
        self.path = path
        self._file = open_locked(path)
        description, other = (
            json.loads(json.dumps({"fastphase_journal": _VERSION, "job": each}))
            for each in (job, also or job)
        )
        records = self._records()
        first = next(records, None)
        self.finished = 0
        if first is not None and first[0] in (description, other):
            self._end = first[2]
            for *_, self._end in records:
                self.finished += 1
            self._file.truncate(self._end)
        elif restart or path.stat().st_size == 0:
            self._file.truncate(0)
            self._end = 0
            self._write(description, b"")
        else:
            self._file.close()
            raise FileExistsError(
                f"{path} holds frames of another input or other settings; repeat that command to "
                "finish it, or ask to overwrite it"
            )

    def _records(self) -> Iterator[tuple[Any, bytes, int]]:
        return _records_of(self._file, self.path.stat().st_size)

    def _write(self, fields: dict[str, Any], data: bytes) -> None:
        text = json.dumps(fields).encode()
        head = _HEAD.pack(len(text), len(data), zlib.crc32(data, zlib.crc32(text)))
        with naming(self.path):
            self._file.seek(self._end)
            self._file.write(head + text)
            self._file.write(data)
            self._file.flush()
        self._end = self._file.tell()

    def append(self, result: Result) -> None:
        x = np.asarray(fetched(result.x))
        fields = {"shape": x.shape, "dtype": x.dtype.str, "history": result.history}
        fields |= {name: np.asarray(value).tolist() for name, value in outliers_of(result).items()}
        if result.support is not None:
            fields["support"] = base64.b64encode(
                zlib.compress(np.packbits(result.support).tobytes())
            ).decode()
        self._write({**verdict_of(result), **fields}, x.tobytes())
        self.finished += 1

    def results(self) -> Iterator[Result]:
        records = self._records()
        next(records)
        for fields, data, _ in records:
            x = np.frombuffer(data, fields["dtype"]).reshape(fields["shape"])
            support = None
            if "support" in fields:
                packed = np.frombuffer(
                    zlib.decompress(base64.b64decode(fields["support"])), np.uint8
                )
                support = np.unpackbits(packed, count=x.size).view(np.bool_).reshape(x.shape)
            yield result_from(x, fields, fields["history"], support)

    def close(self) -> None:
        if not self.finished:
            self.path.unlink(missing_ok=True)
        with naming(self.path):
            self._file.close()
