"""A user's intensity equation, named on the command line."""

import re
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._forecast.equations import IntensityEquation, equation_for


class NamedEquation:
    """Stands for the equation that a `flag` names. It travels as its file's text, so workers need no such file."""

    def __init__(self, flag: str, source: bytes | None) -> None:
        self.flag, self.source = flag, source
        place, name = _parts(flag)
        try:
            self.equation = _chosen(flag, import_module(place) if source is None else _run(place, source), name)
            # The first forecast may be months away.
            chosen = equation_for(self.equation, None)
            magnitudes = np.arange(chosen.min_magnitude, 9.6, 0.5)[:, None]
            chosen.moments(magnitudes, np.geomspace(0.1, 3000, 9), np.full_like(magnitudes, 0.1))
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"--equation {flag} failed ({type(error).__name__}: {error}): give a Python file or module with a "
                "subclass of IntensityEquation, whose mean and sd take NumPy arrays."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedEquation, (self.flag, self.source)


def load_equation(flag: str) -> NamedEquation:
    """`flag` is a file or a module, and after a colon the name of a class or an instance, if it has several."""
    path = Path(_parts(flag)[0]).expanduser()
    try:
        return NamedEquation(flag, path.read_bytes() if path.suffix == ".py" or path.is_file() else None)
    except OSError as error:
        raise InputError(f"Cannot read the equation in {path} ({error.strerror}): check the name.") from None


def _parts(flag: str) -> tuple[str, str | None]:
    return (found[1], found[2]) if (found := re.fullmatch(r"(.+):(\w+)", flag)) else (flag, None)


def _run(path: str, source: bytes) -> ModuleType:
    # A dataclass looks its module up by name.
    module = ModuleType("etas_jax_equation")
    sys.modules[module.__name__], module.__file__ = module, path
    exec(compile(source, path, "exec"), vars(module))
    return module


def _chosen(flag: str, module: ModuleType, name: str | None) -> IntensityEquation:
    own = [
        key
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, IntensityEquation) and value.__module__ == module.__name__
    ]
    if not hasattr(module, name := name or (own[0] if len(own) == 1 else "")):
        remedy = f"end it in a colon and one of {', '.join(own)}" if own else "define a subclass of IntensityEquation"
        raise InputError(f"--equation {flag} does not name one equation: {remedy}.")
    return found() if isinstance(found := getattr(module, name), type) else found
