"""A folder of results that is replaced as a whole."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike

SUMMARY = "summary.json"


def check_folder(folder: PathLike) -> None:
    """Fail now, not after the fit, if results cannot go there."""
    existing = next(path for path in (Path(folder), *Path(folder).absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write results in {folder} ({error.strerror}): choose another folder.") from None


@contextmanager
def replacing(folder: PathLike) -> Iterator[Path]:
    """A scratch folder whose files take the place of the last run's once the block has ended without error.

    Files that the last run listed in its summary go too, so results never mix. Other files are left alone.
    """
    check_folder(folder)
    target = Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target))
    try:
        (new := scratch / "new").mkdir()
        yield new
        _swap(new, target, scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(new: Path, target: Path, old: Path) -> None:
    """The summary leaves first and arrives last, so a folder that has one is whole even after a power cut."""
    arriving = sorted((path.name for path in new.iterdir()), key=SUMMARY.__eq__)
    for name in arriving:
        if (target / name).is_dir():
            raise InputError(f"{target / name} is a folder where a result must go: move it, or choose another place.")
    names = {*arriving, *_listed(target)}
    leaving = sorted(
        (path.name for path in target.iterdir() if path.name in names and path.is_file()), key=SUMMARY.__ne__
    )
    moves = [(target / name, old / name) for name in leaving] + [(new / name, target / name) for name in arriving]
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(begun):
            with suppress(FileNotFoundError):
                destination.replace(source)
        raise


def _listed(folder: Path) -> list[str]:
    try:
        return [str(name) for name in json.loads((folder / SUMMARY).read_bytes())["files"]]
    except (OSError, ValueError, LookupError, TypeError):
        return []
