"""The chart of a sequence's chances, as SVG: it is quick to make, and its text needs no font of ours."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from markupsafe import Markup

from etas_jax._base.clock import DAY
from etas_jax._report.language import Language
from etas_jax._report.templating import SHIPPED, Templates

# On the narrowest phone the chart's unit is about a pixel.
_BOX = _LEFT, _RIGHT, _TOP, _BOTTOM = 46, 260, 10, 160
_LABEL_HEIGHT = 14


def chances_chart(
    lines: Mapping[str, Sequence[tuple[pd.Timestamp, float]]],
    origin: pd.Timestamp,
    description: str,
    say: Language,
    templates: Templates = SHIPPED,
) -> Markup:
    """Chances by issue time, on a log scale of the time since `origin`, or since just before the first."""
    times = sorted({time for points in lines.values() for time, _ in points})
    origin = min(origin, times[0] - (DAY / 144 if origin < times[0] else DAY))
    ages = np.log([(time - origin) / DAY for time in times])
    x = dict(zip(times, _LEFT + (ages - ages[0]) / (np.ptp(ages) or 1) * (_RIGHT - _LEFT), strict=True))
    highest = max(chance for points in lines.values() for _, chance in points)
    top = next(step for step in (0.04, 0.1, 0.2, 0.4, 0.6, 1.0) if highest <= step)

    def y(chance: float) -> float:
        return round(_BOTTOM - chance / top * (_BOTTOM - _TOP), 1)

    drawn, lowest_label = [], _BOTTOM + 4.0
    for number, (label, points) in reversed(list(enumerate(lines.items()))):
        dots = [(round(x[time], 1), y(chance)) for time, chance in points]
        lowest_label = min(dots[-1][1] + 4, lowest_label)
        drawn.append({"number": number, "dots": dots, "label": label, "label_y": lowest_label})
        lowest_label -= _LABEL_HEIGHT
    return templates.render(
        "site/chart.svg",
        say,
        box=_BOX,
        above=min(lowest_label, 0),
        levels=[(y(level), say.digits(f"{100 * level:.0f}%")) for level in (0, top / 2, top)],
        ends=[(say.day(t), f"{t.tz_convert(say.zone):%H:%M} {say.zone_name(t)}") for t in (times[0], times[-1])],
        lines=drawn,
        description=description,
    )
