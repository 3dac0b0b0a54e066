"""Results for a terminal, in ASCII so that any console or log takes them."""

import textwrap
import unicodedata
from collections.abc import Sequence

from etas_jax._evaluation import Evaluation
from etas_jax._fitting.record import Fit
from etas_jax._report import words
from etas_jax._report.bulletin import Bulletin, count_range
from etas_jax._report.evaluation import TEST_NAMES, verdict
from etas_jax._report.fit_page import basis, diagnostics_sentence, is_point
from etas_jax._report.forecast_page import WINDOWS_ACROSS
from etas_jax._report.language import ENGLISH
from etas_jax._report.scales import degree
from etas_jax._report.shaking import TOWNS
from etas_jax._report.soundness import Soundness, soundness
from etas_jax._report.towns import other_names

_WIDTH = 88
_SIGNS = {"°": "", "≥": ">=", "≤": "<=", "–": "-", "−": "-", "∞": "inf", "’": "'", "‘": "'", "ʻ": "'"}
# Letters that are no plain letter with an accent.
_LETTERS = dict(zip("ıøØłŁđĐðÐ", "ioOlLdDdD", strict=True)) | {"ß": "ss", "æ": "ae", "þ": "th", "Þ": "Th"}
_ASCII = str.maketrans(_SIGNS | _LETTERS)


def forecast_text(bulletin: Bulletin) -> str:
    fit = bulletin.whole.fit
    assert fit is not None
    blocks = [
        f"{bulletin.title()} from {words.moment(bulletin.whole.start)}\n{_wrap(bulletin.subject())}",
        *_alarm(bulletin.soundness),
        "\n".join(map(_wrap, ["".join(bulletin.headline()), *bulletin.points()])),
        *map(_wrap, filter(None, [" ".join(bulletin.assumed())])),
        *(_chances(bulletin, first) for first in range(0, len(bulletin.windows), WINDOWS_ACROSS)),
        "chance: of one or more. number: the median, and the range of 95% of the simulations."
        + "\n* the mainshock's size" * (bulletin.mainshock_magnitude is not None)
        + "\n+ a lower bound, as some simulations were stopped at the cap" * bool(bulletin.whole.capped.any()),
        *_shaking(bulletin),
        _wrap(f"{basis(fit)} {diagnostics_sentence(fit)}"),
        *(_outcome(bulletin, bulletin.evaluation) if bulletin.evaluation else ()),
    ]
    blocks += [_wrap(notice.text) for notice in bulletin.notices()]
    if bulletin.warnings:
        blocks.append(
            f"Read with care: {words.plural(len(bulletin.warnings), 'warning')}, on standard error and in the report."
        )
    return _ascii("\n\n".join(blocks))


def fit_text(fit: Fit) -> str:
    summary = fit.summary()
    columns = {"p50": "estimate", "sd": "standard error"} if is_point(fit) else {name: name for name in summary}
    digits = {"r_hat": 4, "ess_bulk": 1, "ess_tail": 1}
    rows = [
        [name, *(words.number(row[column], digits.get(column, 3)) for column in columns)]
        for name, row in summary.iterrows()
    ]
    blocks = _wrap(basis(fit)), _aligned([["parameter", *columns.values()], *rows]), _wrap(diagnostics_sentence(fit))
    return _ascii("\n\n".join([*_alarm(soundness(fit)), *blocks]))


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_ASCII))
    return (
        "".join(letter for letter in letters if not unicodedata.combining(letter)).encode("ascii", "replace").decode()
    )


def _alarm(found: Soundness) -> list[str]:
    return [_wrap(text)] if (text := found.sentence(ENGLISH)) else []


def _shaking(bulletin: Bulletin) -> list[str]:
    shaking, main = bulletin.shaking, bulletin.main
    scale = shaking.equation.scale
    heads = [
        f"{name} ({'shindo ' * (scale == 'jma')}{degree(level, scale, ENGLISH)})"
        for name, level in shaking.levels.items()
    ]
    rows = [[f"Shaking, next {words.period(main.end - main.start)}", *map(_ascii, heads)]]
    for place, chances in shaking.rows[:TOWNS]:
        # A name in another script would be all question marks.
        names = (name for name in map(_ascii, (place.name, *other_names(place))) if "?" not in name)
        name = next(names, f"{place.latitude:.2f}, {place.longitude:.2f}")
        rows.append([name[:36], *(words.chance(chance, main.simulations) for chance in chances.values())])
    note = " ".join([shaking.notes(ENGLISH)[0], *bulletin.cautions()])
    return [f"{_aligned(rows)}\n{_wrap(note)}"] if shaking.rows else []


def _chances(bulletin: Bulletin, first: int) -> str:
    group, columns = slice(first, first + WINDOWS_ACROSS), []
    for window, table in zip(bulletin.windows[group], bulletin.tables[group], strict=True):
        cells = [("chance", "number")]
        for _, row in table.iterrows():
            median = words.count(row["p50"]) + "+" * ("p50" in row["lower_bounds"].split())
            cells.append(
                (
                    bulletin.chance(row).translate(_ASCII),
                    f"{median} ({count_range(row).replace(' to ', '-')})" if row["p97.5"] else "0",
                )
            )
        width = max(len(chance) for chance, _ in cells)
        heading = f"Next {words.period(window.end - window.start)}"
        columns.append([heading, *(f"{chance:>{width}}  {number}" for chance, number in cells)])
    sizes = [f"M {words.magnitude(m)}+" + " *" * bulletin.is_mainshock(m) for m in bulletin.tables[0]["magnitude"]]
    return _aligned(list(zip(["", "", *sizes], *columns, strict=True)), right=False)


def _outcome(bulletin: Bulletin, main: Evaluation) -> list[str]:
    counts = [[f"M {words.magnitude(bulletin.whole.mc)}+", "forecast (95%)", "observed"]]
    for window, outcome in zip(bulletin.windows, bulletin.outcomes, strict=True):
        forecast = "{median} ({low_95}-{high_95})".format(**outcome)
        counts.append([f"Next {words.period(window.end - window.start)}", forecast, str(outcome["observed"])])
    tests = [[f"Tests for {words.length(main.end - main.start)}", "p-value", "result"]]
    for row in main.table().query("verdict").to_dict(orient="records"):
        p_value = "-" if row["result"] == "not testable" else words.p_value(row["p_value"])
        tests.append([TEST_NAMES.get(row["test"], row["test"]), p_value, row["result"]])
    title = "What then happened, beside the forecast of what the network would record\n"
    return [title + _aligned(counts), _aligned(tests), _wrap(verdict(main))]


def _aligned(rows: Sequence[Sequence[str]], *, right: bool = True) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust, *[str.rjust if right else str.ljust] * (len(widths) - 1)]
    lines = ("   ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)
