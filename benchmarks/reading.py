"""Time to read a large CSV catalogue, beside `pandas.read_csv` on the same file."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import report
from etas_jax._catalog import read_catalog

# The header of each kind of file, and one of its rows.
KINDS = {
    "five columns": ("time,longitude,latitude,depth,magnitude", "{0}Z,{1:.5f},{2:.5f},{3:.2f},{4:.2f}"),
    "ComCat, 22 columns": (
        "time,latitude,longitude,depth,mag,magType,nst,gap,dmin,rms,net,id,updated,place,type,"
        "horizontalError,depthError,magError,magNst,status,locationSource,magSource",
        '{0}Z,{2:.7f},{1:.7f},{3:.2f},{4:.2f},ml,41,52,0.05123,0.17,ci,ci{5:08},{0}Z,"12km SW of Somewhere, CA",'
        "earthquake,0.21,0.54,0.142,25,reviewed,ci,ci",
    ),
}


def write(path: Path, kind: str, rows: int) -> None:
    rng = np.random.default_rng(0)
    times = np.datetime64("2020-01-01", "ms") - np.cumsum(rng.integers(1, 2_000_000, rows))
    values = [rng.uniform(low, high, rows).tolist() for low, high in ((-121, -114), (32, 37), (0, 20))]
    magnitudes = (1 + rng.exponential(0.4, rows)).tolist()
    header, row = KINDS[kind]
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(map((row + "\n").format, times.astype(str).tolist(), *values, magnitudes, range(rows)))


def timed(read: Callable[[], pd.DataFrame], rows: int) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    if len(read()) != rows:
        raise SystemExit("Rows were lost in reading.")
    return time.perf_counter() - wall, time.process_time() - cpu


def measure(path: Path, kind: str, rows: int) -> dict[str, object]:
    write(path, kind, rows)
    wall, cpu = timed(lambda: read_catalog(path), rows)
    _, plain = timed(lambda: pd.read_csv(path), rows)
    _, dated = timed(lambda: pd.read_csv(path, parse_dates=["time"], date_format="ISO8601"), rows)
    return {
        "file": kind,
        "rows": rows,
        "MB": path.stat().st_size / 1e6,
        "seconds": wall,
        "CPU seconds": cpu,
        "x read_csv": cpu / plain,
        "x read_csv with times parsed": cpu / dated,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        report("reading", pd.DataFrame([measure(Path(folder, "events.csv"), kind, rows) for kind in KINDS]))


if __name__ == "__main__":
    main()
