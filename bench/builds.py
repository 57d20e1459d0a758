"""Times three builds side by side:  builds.py WHEEL_PYTHON NATIVE_PYTHON"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import fastphase
import report
from objects import gaussian
from timing import Worker


def main() -> None:
    workers = [Worker(python, "own_worker.py") for python in (*sys.argv[1:3], sys.executable)]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "y.npy"))
        for side, inset, rounds in ((128, 0, 100), (128, 16, 40), (1024, 0, 12)):
            np.save(path, fastphase.measure(gaussian((side, side), 8, (inset, inset))))
            seconds = np.array(
                [[w.ask(y=path)["seconds"] for w in workers] for _ in range(rounds + 1)]
            )[1:]
            wheel, _, source = np.median(seconds / seconds[:, 1:2], axis=0)
            rows.append(
                (
                    f"{side}x{side}, {'inner' if inset else 'corner'} spot",
                    f"{wheel:.2f}",
                    f"{source:.2f}",
                )
            )
    for worker in workers:
        worker.close()
    header = ("time over a native build's", "release wheel", "`pip install .`")
    report.write_section("performance.md", "builds", report.table(header, rows))


if __name__ == "__main__":
    main()
