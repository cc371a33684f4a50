"""The walking part of the assessment."""

import numpy as np

from edge.assessment.gait import Gait
from edge.assessment.turning import LEAST_DEGREES
from edge.web.charts import Series, Span, line_chart
from edge.web.page import Html, paragraph


def gait_headlines(gait: Gait) -> dict[str, str]:
    found = {"Cadence": f"{gait.cadence:.0f} steps/min", "Stride time": f"{gait.stride_s:.2f} s"}
    if gait.variability is not None:
        found["Stride time variability"] = f"{gait.variability:.1%}"
        shares = gait.swing_shares.items()
        found["Swing share"] = ", ".join(f"{leg.partition('_')[0]} {share:.0%}" for leg, share in shares)
    if (asymmetry := gait.asymmetry) is not None:
        side = f", {'left' if asymmetry > 0 else 'right'} longer" * (abs(asymmetry) >= 0.02)
        found["Swing asymmetry"] = f"{abs(asymmetry):.0%}{side}"
    found["Turns"] = "none"
    if gait.turns:
        degrees = np.median([abs(turn.degrees) for turn in gait.turns])
        seconds = np.median([turn.end - turn.start for turn in gait.turns])
        found["Turns"] = f"{len(gait.turns)}, typically {degrees:.0f}° in {seconds:.1f} s"
    return found


def gait_parts(gait: Gait) -> list[Html]:
    turning = (
        f"A turn is {LEAST_DEGREES:.0f}° or more; its time is of the smoothed turning, so a little long."
    )
    if not gait.strides:
        return [
            paragraph(f"From the belt's rhythm. Variability, swing and asymmetry need the ankles. {turning}")
        ]
    series = [
        Series(leg.replace("_", " "), [each.start for each in own], [each.seconds for each in own], dots=True)
        for leg, own in gait.strides.items()
    ]
    count, spans = sum(map(len, gait.strides.values())), [Span(*turn[:2], "turn") for turn in gait.turns]
    return [
        line_chart(
            "Stride time (s)", series, spans=spans, y_range=(0.7 * gait.stride_s, 1.3 * gait.stride_s)
        ),
        paragraph(
            f"From {count} steady strides; those that set off, turn or stop are left out. Variability is the "
            "standard deviation over the mean, and needs about 50 strides to settle. Swing share is the part "
            f"of a stride with that foot in the air. {turning}"
            + " Asymmetry needs steady strides from both ankles."
            * (len(gait.strides) < 2)
        ),
    ]
