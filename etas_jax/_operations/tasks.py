"""Many pieces of work whose results are kept on disk, so that a stopped run resumes."""

import hashlib
import json
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from etas_jax._base.files import write_text
from etas_jax._base.progress import note, progress_bar
from etas_jax._operations.executors import result_of, submit

_MOST_WAITING = 128


class Task(NamedTuple):
    """`key` is a digest of all that the result depends on. `arguments` gives them only when the work is to be done."""

    key: str
    function: Callable[..., Any]
    arguments: Callable[[], tuple[Any, ...]]


@dataclass(frozen=True)
class TaskCache:
    """Each result is a JSON file named by its task's key, so work from other settings or events is never mixed in."""

    folder: Path
    pool: Executor | None
    progress: bool

    def results(self, tasks: list[Task], label: str, unit: str) -> list[Any]:
        """What each task returned, or as text why it failed. A failure is tried again by the next run."""
        found = {task.key: kept for task in tasks if (kept := self._kept(task.key)) is not None}
        if found and self.progress:
            note(f"{label}: resuming, with {len(found):,} of {len(tasks):,} done.")
        todo = [task for task in reversed(tasks) if task.key not in found]
        waiting: dict[Future, str] = {}
        with progress_bar(len(todo), label, show=self.progress, unit=unit) as bar:
            try:
                while todo or waiting:
                    while todo and len(waiting) < (_MOST_WAITING if self.pool else 1):
                        task = todo.pop()
                        waiting[submit(self.pool, task.function, *task.arguments())] = task.key
                    for future in wait(waiting, return_when=FIRST_COMPLETED).done:
                        key = waiting.pop(future)
                        found[key] = result = result_of(future)
                        if not isinstance(result, str):
                            write_text(self.folder / f"{key}.json", json.dumps(result))
                        bar.update()
            finally:
                for future in waiting:
                    future.cancel()
        return [found[task.key] for task in tasks]

    def _kept(self, key: str) -> Any:
        try:
            return json.loads((self.folder / f"{key}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
