"""The functions that write results. They stand apart so that nothing else waits for Matplotlib to load."""

from etas_jax import _export, _report
from etas_jax._api.front import public

export = public(_export.export)
write_report = public(_report.write_report)
