"""Many pieces of work whose results are kept on disk, so that a stopped run resumes."""

import hashlib
import json
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from etas_jax._base.files import write_file
from etas_jax._base.progress import note, progress_bar
from etas_jax._operations.executors import run_all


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

        def finish(task: Task, result: Any) -> None:
            found[task.key] = result
            if not isinstance(result, str):
                write_file(self.folder / f"{task.key}.json", json.dumps(result))
            bar.update()

        with progress_bar(len(todo), label, show=self.progress, unit=unit) as bar:
            run_all(self.pool, todo, lambda task: (task.function, *task.arguments()), finish)
        return [found[task.key] for task in tasks]

    def _kept(self, key: str) -> Any:
        try:
            return json.loads((self.folder / f"{key}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
