"""Plots of the loop's timing: its tail, and its course over time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from hil.reports.figures import GREY, literal, nth_colour, panels, plain_log
from hil.telemetry.monitors import Monitors


def timing_figure(runs: Mapping[str, tuple[Monitors, float, int]], title: str = "") -> Figure:
    """`runs` gives each name its monitors, period and delay. Times are from the schedule."""
    with panels(2, title, height=3.4) as (figure, (tail, course)):
        for index, (name, (monitors, period_s, delay_ticks)) in enumerate(runs.items()):
            histogram, colour = monitors.histograms["loop"], nth_colour(index)
            if not (count := histogram.get_total_count()):
                continue
            one_in = np.geomspace(1.01, max(count, 2), 200)
            percentiles = (100 - 100 / one_in).tolist()
            found = histogram.get_percentile_to_value_dict(percentiles)
            times_us = [found[p] / 1e3 for p in percentiles]
            tail.plot(one_in, times_us, color=colour, label=literal(name))
            for panel in (tail, course):
                deadline_us = 1e6 * period_s * max(delay_ticks, 1)
                panel.axhline(deadline_us, color=GREY, linestyle="--", label="deadline")
            total, answered, worst = np.array(monitors.bins, dtype=float).T
            answered[answered == 0] = np.nan
            time_s = (np.arange(len(total)) + 0.5) * monitors.bin_ticks * period_s
            course.plot(time_s, total / answered / 1e3, color=colour)
            course.plot(time_s, (worst + 0 * answered) / 1e3, ".", color=colour, markersize=2.5)
        tail.set(xscale="log", yscale="log")
        tail.set(xlabel="percentile", ylabel="whole loop (µs)", title="the tail")
        marks = {2: "50", 10: "90", 100: "99", 1e3: "99.9", 1e4: "99.99", 1e5: "99.999"}
        shown = [mark for mark in marks if mark <= tail.get_xlim()[1]]
        tail.set_xticks(shown, [marks[mark] for mark in shown])
        tail.xaxis.set_minor_formatter("")
        course.set(yscale="log", xlabel="time (s)", title="mean, and worst as dots")
        plain_log(tail.yaxis)
        plain_log(course.yaxis)
    return figure
