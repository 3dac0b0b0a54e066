"""Whether a fit converged. Every page, figure and summary that rests on a fit says so from here."""

from typing import NamedTuple

import numpy as np

from etas_jax._fitting.record import Fit
from etas_jax._inference import laplace
from etas_jax._inference.diagnostics import LEAST_ESS, UNTRUSTED_R_HAT
from etas_jax._report.language import Language

VERDICTS = ("sound", "doubtful", "unsound")
_FAILED_ESS = 50
_FAILED_DIVERGENT_SHARE = 0.01
# A centimetre and a tenth of a millisecond. Events that share a place or a time pull a fit far below them.
_COLLAPSED_BELOW = {"d": 1e-5, "d_main": 1e-5, "c": 1e-9, "c_main": 1e-9}
# A saved fit keeps only the words of these findings.
_FAILED_WORDS = ("do not trust", "do not use", "got stuck", "too few to tell")
_DOUBTFUL_WORDS = ("Pareto k", "likelihood differs from the exact", "map still moved")


class Soundness(NamedTuple):
    """`verdict` is "sound", "doubtful" where the checks are narrowly missed, or "unsound".

    `warnings` are the findings that the fit's own warnings lack.
    """

    verdict: str
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def findings(self) -> str:
        """The reasons, less those that are whole sentences, which stand among the warnings."""
        return "; ".join(each for each in self.reasons if not each.rstrip().endswith("."))

    def label(self, say: Language) -> str | None:
        """What goes before the headline and on the figures."""
        return {"unsound": say("UNRELIABLE:"), "doubtful": say("Provisional:")}.get(self.verdict)

    def sentence(self, say: Language) -> str | None:
        return {
            "unsound": say(
                "Do not rely on these numbers. The fit of the model did not converge, so they may be far off: "
                "ask a seismologist."
            ),
            "doubtful": say(
                "These numbers are provisional. The fit of the model did not pass all its checks, so they may shift."
            ),
        }.get(self.verdict)


def least_ess(fit: Fit) -> float:
    """Each sampler has its own bar for a sample that is large enough."""
    return laplace.least_ess(fit.draws["K"].size) if fit.sampler == "laplace" else LEAST_ESS


def soundness(fit: Fit) -> Soundness:
    found, free = fit.diagnostics, fit._free_draws
    draws = max(int(np.prod(np.shape(next(iter(fit.draws.values())))[:2])), 1)
    failed: list[str] = []
    doubts: list[str] = []
    unsaid: list[str] = []
    if found.divergences:
        worse = found.divergences >= _FAILED_DIVERGENT_SHARE * draws
        (failed if worse else doubts).append(f"{found.divergences:,} of {draws:,} draws diverged")
    # Below this, the limit allows for chance in a short run, and the sampler warns past it.
    if found.max_r_hat > UNTRUSTED_R_HAT or any("R-hat" in text for text in found.warnings):
        (failed if found.max_r_hat > UNTRUSTED_R_HAT else doubts).append(f"R-hat reaches {found.max_r_hat:.3f}")
    if found.min_ess < least_ess(fit):
        (failed if found.min_ess < _FAILED_ESS else doubts).append(f"the lowest ESS is {int(found.min_ess)}")
    for name, values in free.items():
        if np.isnan(values).any():
            failed.append(f"{name} is not a number")
        elif (middle := float(np.median(values))) < _COLLAPSED_BELOW.get(name, -np.inf):
            failed.append(f"{name} collapsed to {middle:.2g}")
            unsaid.append(
                f"The estimate of {name} collapsed to {middle:.2g}, as it does where events share a place or a time, "
                "so do not trust this fit: look for rounded or repeated entries, or fix that parameter."
            )
    said = list(dict.fromkeys((*fit.warnings, *found.warnings)))
    failed = failed or [text for text in said if any(words in text for words in _FAILED_WORDS)]
    if not failed and not doubts:
        doubts = [text for text in said if text in found.warnings or any(words in text for words in _DOUBTFUL_WORDS)]
    unsaid += [text for text in found.warnings if text not in fit.warnings]
    return Soundness("unsound" if failed else "doubtful" if doubts else "sound", (*failed, *doubts), tuple(unsaid))
