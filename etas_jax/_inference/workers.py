"""Running chains side by side, on threads that share out the cores and the devices."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import jax
from tqdm import tqdm

from etas_jax._base.threads import cores, side_by_side

T = TypeVar("T")
_SECONDS_A_CALL = 0.5


class Workers:
    """Lanes of work, dealt round the devices. A lane owns its random numbers, so timing cannot change a result."""

    def __init__(self, place: Callable[[Any], Any], lanes: int, bar: tqdm) -> None:
        """`place(device)` gives what a lane works on."""
        devices = jax.local_devices()[:lanes]
        copies = [place(device) for device in devices]
        self.placed = [copies[lane % len(copies)] for lane in range(lanes)]
        self.bar = bar
        self._threads = min(lanes, max(2 * cores(), len(devices)))
        self._pace = [1] * lanes
        self._stop, self._lock = threading.Event(), threading.Lock()

    def map(self, work: Callable[[int], T]) -> list[T]:
        """`work(lane)` for every lane. An error or Ctrl-C stops the others at the end of their current call."""
        return side_by_side(work, range(len(self.placed)), self._threads, self._stop)

    def pieces(self, lane: int, total: int, most: int, draws_each: float = 1) -> Iterator[int]:
        """Counts that add up to `total`, each small enough to keep the progress bar and Ctrl-C alive."""
        done = 0
        while done < total:
            if self._stop.is_set():
                raise CancelledError
            count, began = min(self._pace[lane], most, total - done), time.perf_counter()
            yield count
            self._pace[lane] = max(1, int(count * _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)))
            with self._lock:
                self.bar.update(int((done + count) * draws_each) - int(done * draws_each))
            done += count

    def expect(self, draws: int) -> None:
        """Make room on the bar for so many more draws."""
        self.bar.total = max(self.bar.total or 0, self.bar.n + draws)
