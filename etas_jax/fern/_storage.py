"""Arrays and a JSON header in one `.npz` file, which is never read or written with pickle."""

import json
import zipfile
import zlib
from typing import Any, TypeVar

import jax
import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, atomic_path

FORMAT = 1
Tree = TypeVar("Tree")


def write(path: PathLike, header: dict[str, Any], tree: object) -> None:
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(tree)]
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, *leaves, header=np.array(json.dumps({"fern_format": FORMAT, **header})))


def read(path: PathLike) -> tuple[dict[str, Any], list[np.ndarray]]:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            leaves = [archive[f"arr_{index}"] for index in range(len(archive.files) - 1)]
            version = header["fern_format"]
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise damaged(path) from None
    if version != FORMAT:
        raise InputError(f"{path} has FERN format {version}, and this version reads {FORMAT}: train the model again.")
    return header, leaves


def restore(path: PathLike, leaves: list[np.ndarray], like: Tree) -> Tree:
    expected, structure = jax.tree.flatten(like)
    if [(leaf.shape, leaf.dtype) for leaf in leaves] != [(leaf.shape, leaf.dtype) for leaf in expected]:
        raise damaged(path)
    placed = [
        jax.device_put(new) if isinstance(old, jax.Array) else new for new, old in zip(leaves, expected, strict=True)
    ]
    return jax.tree.unflatten(structure, placed)


def damaged(path: PathLike) -> InputError:
    return InputError(
        f"{path} is damaged or is not the FERN file expected: give another, or delete it and train again."
    )
