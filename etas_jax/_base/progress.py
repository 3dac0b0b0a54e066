"""Progress bars and notes on standard error."""

import sys

from tqdm import tqdm


def progress_bar(total: int | None, label: str, *, show: bool = True, unit: str = "step") -> tqdm:
    """A bar to use as a context manager. Work that ends within a second shows none, and a log gets few lines."""
    interval = 0.2 if sys.stderr.isatty() else 10.0
    return tqdm(total=total, desc=label, unit=unit, disable=not show, delay=1.0, mininterval=interval, leave=False)


def note(message: str) -> None:
    """Tell the user of a choice made for them, or of data left out."""
    tqdm.write(message, file=sys.stderr)
