"""The `etas-jax` command. Each subcommand is a module with `HELP`, `configure(parser)` and `run(arguments)`.

Those modules import the library inside `run`, so that `--help` is immediate.
"""

import argparse
import atexit
import gc
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from etas_jax import __version__
from etas_jax._base.command import Command, running
from etas_jax._base.errors import EtasWarning, InputError

_REPORTING = ("demo", "forecast", "fit", "evaluate", "backtest", "learn", "completeness")
COMMANDS = (*_REPORTING[:2], "watch", "review", *_REPORTING[2:], "simulate", "catalog", "fetch", "fern")
_BRIEF = ("demo", "forecast", "fit")
# Where a run is done and written changes no result.
_INCIDENTAL = ("command", "run", "out", "workers", "scheduler")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="etas-jax", description="Bayesian space-time ETAS earthquake forecasts.")
    parser.add_argument("--version", action="version", version=f"etas-jax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.HELP, description=module.HELP, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _set_up_process(command: str) -> None:
    """Settings for a process that is the command's own. JAX reads those of its disk cache when it is first imported."""
    if "jax" not in sys.modules:
        # Imports and tracing make a million lasting objects, which the collector would search again and again.
        gc.set_threshold(0 if command in _BRIEF else 200_000)
        atexit.register(gc.freeze)
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(home, "etas-jax"))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        # Its threads would spin while they wait for work, and the products here are too small for them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        import_module("etas_jax._base.memory").share_heaps()
        if command in _BRIEF:
            import_module("etas_jax._base.programs").load_ahead()


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    _set_up_process(arguments.command)
    flags = {name: value for name, value in vars(arguments).items() if name not in _INCIDENTAL}
    try:
        command = Command(arguments.command, {}, {}).given(**flags) if arguments.command in _REPORTING else None
        with warnings.catch_warnings(), running(command):
            warnings.simplefilter("default", EtasWarning)
            warnings.showwarning = _show_warning
            arguments.run(arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Files written earlier are whole.", file=sys.stderr)
        return 130
    return 0


def console() -> NoReturn:
    """The command as a process of its own, which ends without taking JAX and every module apart."""
    status = main()
    if threading.active_count() == 1 and not sys.gettrace() and not sys.getprofile():
        with suppress(OSError):
            atexit._run_exitfuncs()
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)
    raise SystemExit(status)
