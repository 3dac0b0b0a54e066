"""Compiled functions that are kept on disk, so that a later process neither traces nor compiles them.

JAX's own cache spares only the compiling, and switching it on would change a global setting. Here a small link, named
after the package's source and the arguments' types, points to a program that is named after its traced code. After an
upgrade the functions are therefore traced again, but only those that changed are compiled.
"""

import hashlib
import math
import os
import pickle
import platform
import secrets
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, update_wrapper
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from etas_jax._base.threads import cores

ONE_THREAD: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""Compiler options for work whose chains or batches already fill the cores. Splitting its small steps too costs up to
three times the work."""

_SLOW_PASSES = "while-loop-invariant-code-motion,simplify-while-loops,cse_barrier_expander"
LEAN: dict[str, Any] = {
    "xla_disable_hlo_passes": f"{ONE_THREAD['xla_disable_hlo_passes']},{_SLOW_PASSES},tree_reduction_rewriter",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_parallel_codegen_split_count": 2,
}
"""As `ONE_THREAD`, for short arrays. It compiles sooner, and keeps the barriers that stop work from being repeated."""

LANES = LEAN | {"xla_cpu_use_fusion_emitters": True}
"""The newer emitters take longer to compile, but only they vectorise work that is done in place."""

QUICK = LEAN | {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
"""It compiles in half the time, and only long arrays run slower."""

BY_SIZE = {"by_size": True}
"""`QUICK` for short arguments, and else whatever runs fastest."""
_SHORT_INPUT = 300_000
_CHAINS = 4

READY, COMPILING = threading.Event(), threading.Event()
"""The first is set once a program is traced or found, which leaves Python free for other work. The second is set too
if the program has yet to be compiled or loaded."""

_AHEAD: dict[Path, Future[Any] | None] = {}
"""The programs that `load_ahead` has begun on, and None for those that were asked for."""
_LOADED_AHEAD, _ONE_RUN_SECONDS = 12, 60
_MOST_HELD = 8
_MOST_BYTES = 500_000_000
_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro")
_TRUSTED = ("etas_jax", "builtins", *_LIBRARIES)
_SETTINGS = ("jax_default_matmul_precision", "jax_numpy_dtype_promotion", "jax_disable_most_optimizations")


class _Compiled(NamedTuple):
    """The `code` takes and returns flat arrays, so that loading it imports nothing. `tree` shapes the results."""

    code: Any
    tree: Any

    def __call__(self, *leaves: Any) -> Any:
        return self.tree.unflatten(self.code(*leaves))


class Program:
    """Like `jax.jit` with float64 switched on. The first `static` arguments shape the code, and the rest are pytrees.

    `signatures` holds the versions that this process used last, since each takes tens of megabytes. With `donate`,
    the last argument of a bound program gives its memory to the result.
    """

    def __init__(
        self, function: Callable[..., Any], static: int, options: Mapping[str, Any] | None, donate: bool = False
    ) -> None:
        self.function, self.static, self._options, self._donate = function, static, dict(options or {}), donate
        self.signatures: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return Bound(self, arguments, None)()

    def bind(self, *arguments: Any, device: Any = None) -> "Bound":
        """The function of its remaining arguments. These first ones are flattened and sent to the device only once."""
        return Bound(self, arguments, device or _default_device())

    def executable(self, statics: tuple, trees: tuple, types: tuple, device: Any) -> Any:
        signature = statics, trees, types, device
        with self._locks.setdefault(signature, threading.Lock()):
            found = self.signatures[signature] = self.signatures.pop(signature, None) or self._fetch(*signature)
        for old in list(self.signatures)[: -_MOST_HELD * jax.local_device_count()]:
            self.signatures.pop(old, None)
            self._locks.pop(old, None)
        return found

    def _fetch(self, statics: tuple, trees: tuple, types: tuple, device: Any) -> Any:
        link = _link((self.function.__module__, self.function.__qualname__, statics, trees, types), device)
        if link and (name := _read(link)) and (found := _load(link.with_name(name.decode()), device)):
            return found

        results = []

        def flat(*leaves: Any) -> Any:
            first = trees[0].num_leaves
            found = self.function(*statics, *trees[0].unflatten(leaves[:first]), *trees[1].unflatten(leaves[first:]))
            results.append(jax.tree.structure(found))
            return jax.tree.leaves(found)

        # A program that comes out of JAX's own cache cannot be saved again. Under a new name it never does.
        token = secrets.token_hex(8) if link and jax.config.values["jax_compilation_cache_dir"] else ""
        flat.__name__ = self.function.__name__ + token
        sharding, options = jax.sharding.SingleDeviceSharding(device), self._options if device.platform == "cpu" else {}
        if options == BY_SIZE:
            options = _options_for(sum(math.prod(shape) for shape, *_ in types))
        shapes = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak, sharding=sharding) for shape, dtype, weak in types]
        donated = range(len(types) - trees[1].children()[-1].num_leaves, len(types)) if self._donate else ()
        lowered = jax.jit(flat, keep_unused=True, donate_argnums=tuple(donated)).lower(*shapes)
        READY.set()
        COMPILING.set()
        if not link:
            return _Compiled(_compiled(lowered, options), results[0])
        code = lowered.as_text().replace(token, "")
        path = link.with_name(_name((code, str(results[0]), options), device, "program"))
        if not (compiled := _load(path, device)):
            compiled = _Compiled(_compiled(lowered, options), results[0])
            with suppress(Exception):
                _write(path, pickle.dumps((*serialize_executable.serialize(compiled.code), pickle.dumps(results[0]))))
        with suppress(OSError):
            if _source_digest() == _SOURCE:  # The package may have been upgraded under a running process.
                _write(link, path.name.encode())
            _prune(link.parent)
        return compiled


def _options_for(numbers: int) -> dict[str, Any]:
    if numbers < _SHORT_INPUT:
        return QUICK
    # Cores beyond the chains' own need XLA's threads.
    return QUICK | LANES if cores() <= _CHAINS else {}


def _compiled(lowered: Any, options: dict[str, Any]) -> Any:
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:
        return lowered.compile({name: value for name, value in options.items() if accepted(name, value)})


@cache
def accepted(option: str, value: Any) -> bool:
    """Whether this version of XLA knows a compiler option. Each only gains speed, so one that it refuses is dropped."""
    try:
        jax.jit(lambda x: -x).lower(0.0).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def program(
    static: int = 0, options: Mapping[str, Any] | None = None, donate: bool = False
) -> Callable[[Callable[..., Any]], Program]:
    """A decorator. `options` are for the CPU's compiler."""
    return lambda function: Program(function, static, options, donate)


class Bound:
    """A program with its first arguments given."""

    def __init__(self, owner: Program, arguments: tuple, device: Any) -> None:
        self._owner, self._statics, self._device = owner, arguments[: owner.static], device or _default_device()
        self._leaves, self._tree = jax.tree.flatten(arguments[owner.static :])
        self._known: dict[Any, Any] = {}
        with jax.enable_x64(True):
            self._types = _types(self._leaves)
            if device:
                self._leaves = jax.device_put(self._leaves, device)

    def __call__(self, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        with jax.enable_x64(True):
            return self._executable(leaves, tree)(*self._leaves, *leaves)

    def prepare(self, *arguments: Any) -> None:
        """Compile or load it for arguments like these."""
        with jax.enable_x64(True):
            self._executable(*jax.tree.flatten(arguments))

    def _executable(self, leaves: list[Any], tree: Any) -> Any:
        if (key := (tree, _types(leaves))) not in self._known:
            trees, types = (self._tree, tree), self._types + key[1]
            self._known[key] = self._owner.executable(self._statics, trees, types, self._device)
        return self._known[key]


def _default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def _types(leaves: list[Any]) -> tuple:
    def described(leaf: Any) -> tuple:
        if isinstance(leaf, np.ndarray | np.generic):
            return leaf.shape, leaf.dtype, False
        found = jax.typeof(leaf)
        return found.shape, found.dtype, found.weak_type

    return tuple(map(described, leaves))


class _Foreign(Exception):
    """A user's own class or function, whose code may change without any sign that we could see."""


def _spelled(value: Any) -> str:
    """Text that is the same in every process for equal values, and differs for others."""
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.generic | np.dtype):
        return repr(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _spelled((value.node_data(), value.children(), value.num_leaves))
    if isinstance(value, np.ndarray | jax.Array):
        return repr((value.shape, value.dtype, value.tolist()))
    if isinstance(value, type):
        if value.__module__.partition(".")[0] not in _TRUSTED or "<locals>" in value.__qualname__:
            raise _Foreign
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, tuple | list):
        parts = list(map(_spelled, value))
    elif isinstance(value, dict | set | frozenset):
        parts = sorted(map(_spelled, value.items() if isinstance(value, dict) else value))
    elif is_dataclass(value) and type(value).__module__.partition(".")[0] == "etas_jax":
        parts = [_spelled(getattr(value, field.name)) for field in fields(value) if field.compare]
    elif hasattr(value, "__dict__") and type(value).__module__.partition(".")[0] in ("etas_jax", "numpyro"):
        parts = [_spelled(vars(value))]
    else:
        raise _Foreign
    return f"{_spelled(type(value))}({','.join(parts)})"


def _source_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*")):
        if "__pycache__" not in path.parts and path.is_file():
            digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


_SOURCE = _source_digest()


@cache
def _machine() -> tuple[str, ...]:
    """Code is compiled for one processor's instructions, and a home folder may be shared by unlike machines."""
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        processor = [line for line in lines if line.startswith(("model name", "flags", "Features", "CPU part"))]
    except OSError:
        processor = [platform.node()]
    return platform.machine(), platform.python_version(), *processor, *map(version, _LIBRARIES)


def _name(content: tuple, device: Any, suffix: str) -> str:
    return f"{_setup(device)}-{hashlib.sha256(_spelled(content).encode()).hexdigest()}.{suffix}"


def _setup(device: Any) -> str:
    setup = device.id, device.device_kind, device.client.platform_version, jax.device_count(), os.getenv("XLA_FLAGS")
    key = _spelled((_machine(), setup, [str(jax.config.values.get(name)) for name in _SETTINGS]))
    return hashlib.sha256(key.encode()).hexdigest()[:24]


def _link(signature: tuple, device: Any) -> Path | None:
    """Where the link to a program is kept, or None if it may not be."""
    with suppress(_Foreign, OSError, RuntimeError, ImportError):
        name = _name((signature, _SOURCE), device, "link")
        return (folder := _folder()) and folder / name
    return None


def _folder() -> Path | None:
    chosen = jax.config.values["jax_compilation_cache_dir"] or ""
    if not jax.config.values["jax_enable_compilation_cache"] or "://" in chosen:
        return None
    folder = Path(chosen or Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache", "etas-jax"), "programs")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Loading a program runs it, so nobody else may be able to put one there.
    if hasattr(os, "getuid") and (folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022):
        return None
    return folder


def load_ahead() -> threading.Thread:
    """Begin to load the programs that were used last, on a core that imports would leave idle."""

    def load() -> None:
        with suppress(OSError, RuntimeError, ImportError):
            if folder := _folder():
                device = _default_device()
                found = [(path.stat(), path) for path in folder.glob(f"{_setup(device)}-*.program")]
                latest = sorted(found, key=lambda each: -each[0].st_mtime)[:_LOADED_AHEAD]
                recent = [each for each in latest if each[0].st_mtime > latest[0][0].st_mtime - _ONE_RUN_SECONDS]
                for _, path in sorted(recent, key=lambda each: -each[0].st_size):
                    if _AHEAD.setdefault(path, loaded := Future[Any]()) is loaded:
                        loaded.set_result(_loaded(path, device, used=False))

    thread = threading.Thread(target=load)
    thread.start()
    return thread


def _read(path: Path, used: bool = True) -> bytes:
    """Nothing for a file that is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return b""
    with suppress(OSError):
        os.utime(path) if used else None
    return content[32:] if hashlib.sha256(path.name.encode() + content[32:]).digest() == content[:32] else b""


def _write(path: Path, content: bytes) -> None:
    """A reader sees a whole file or none."""
    temporary = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        temporary.write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _load(path: Path, device: Any) -> Any:
    """None if it cannot be had, which costs only the time to compile it again."""
    ahead, _AHEAD[path] = _AHEAD.get(path), None
    try:
        code, tree = ahead.result() if ahead and _read(path) else _loaded(path, device, used=True)
        READY.set()
        return _Compiled(code, pickle.loads(tree))
    except Exception:
        return None


def _loaded(path: Path, device: Any, *, used: bool) -> Any:
    try:
        code, inputs, outputs, tree = pickle.loads(_read(path, used))
        if used:
            READY.set()
            COMPILING.set()
        return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device]), tree
    except Exception:
        return None


def _prune(folder: Path) -> None:
    """Drop the least recently used files past the limit."""
    total = 0
    for found, file in sorted(((file.stat(), file) for file in folder.iterdir()), key=lambda each: -each[0].st_mtime):
        if (total := total + max(found.st_size, 4096)) > _MOST_BYTES:
            file.unlink()
