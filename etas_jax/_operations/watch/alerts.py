"""Telling the duty desk what has happened."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from etas_jax._operations.watch.site import Site
from etas_jax._operations.watch.state import State


@dataclass
class Alerts:
    """Use it as a context manager, around the state's: it sends while it is open."""

    site_folder: Path

    @classmethod
    def of(cls, table: dict[str, Any], settings_folder: Path, site_folder: Path) -> "Alerts":
        """From the settings' `[alerts]`, which is checked. Nothing is written yet."""
        return cls(site_folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def notice(self, state: State, site: Site) -> None:
        """Queue whatever is new. The watcher calls it each time that it has published the site."""
