"""The checks of forecasts and fits, whose results can draw themselves."""

from pathlib import Path
from typing import TYPE_CHECKING

from etas_jax import _evaluation
from etas_jax._api.front import extended, public
from etas_jax._base.files import PathLike, write_text
from etas_jax._catalog import catalog_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Evaluation(_evaluation.Evaluation):
    __doc__ = _evaluation.Evaluation.__doc__

    def plot(self) -> "Figure":
        """The tests, the alarm curves and the gains."""
        from etas_jax._report import plot_evaluation

        return plot_evaluation(self)


class Residuals(_evaluation.Residuals):
    __doc__ = _evaluation.Residuals.__doc__

    def plot(self) -> "Figure":
        """The count against the expected count, and the waits against their law."""
        from etas_jax._report import plot_residuals

        return plot_residuals(self)


class Backtest(_evaluation.Backtest):
    __doc__ = _evaluation.Backtest.__doc__

    def plot(self) -> "Figure":
        """Each window's forecast beside the observed count."""
        from etas_jax._report import plot_backtest

        return plot_backtest(self)

    def write(self, folder: PathLike) -> None:
        """Write backtest.csv, parameters.csv and the page backtest.html."""
        from etas_jax._report import backtest_page

        write_text(Path(folder, "backtest.csv"), catalog_csv(self.table))
        write_text(Path(folder, "parameters.csv"), catalog_csv(self.parameters))
        write_text(Path(folder, "backtest.html"), backtest_page(self))


evaluate = public(_evaluation.evaluate, extended(Evaluation))
residuals = public(_evaluation.residuals, extended(Residuals))
decluster = public(_evaluation.decluster)
