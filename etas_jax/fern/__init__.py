"""FERN, the neural forecaster of Zlydenko et al. (2023). It needs the `fern` extra."""

try:
    import equinox  # noqa: F401
    import optax  # noqa: F401
except ModuleNotFoundError as error:
    from etas_jax._base.errors import InputError

    class _MissingExtra(InputError, ImportError):
        """An ImportError for Python callers, and bad input for the command line."""

    raise _MissingExtra(f"FERN needs {error.name}, which is not installed: run pip install 'etas-jax[fern]'.") from None

from etas_jax.fern._model import FERN, FERNFit

__all__ = ["FERN", "FERNFit"]
