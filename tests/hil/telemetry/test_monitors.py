import numpy as np

from hil.link.messages import Timing
from hil.telemetry.monitors import Monitors


def test_monitors_agree_with_numpy_in_bounded_memory():
    monitors, latencies = Monitors(), np.random.default_rng(0).lognormal(11, 1, 20_000).astype(int)
    for tick, latency in enumerate(latencies.tolist()):
        is_late = tick in (5, 6, 7, 100)
        monitors.add(
            Timing(
                tick,
                0,
                500,
                2 * (tick == 8),
                is_late,
                (600, 600, 600, 600, 600 + latency),
                at_ns=600,
            )
        )
    expected = np.percentile(latencies, [50, 99, 99.9, 100], method="inverted_cdf") / 1e3
    np.testing.assert_allclose(
        list(monitors.percentiles_us("latency").values()), expected, rtol=2e-3
    )
    assert (monitors.missed, monitors.longest_streak) == (6, 5)
    assert len(monitors.bins) <= 512
    assert max(worst for _, _, worst in monitors.bins) == latencies.max() + 600
