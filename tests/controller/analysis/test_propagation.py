import numpy as np
import pytest
from models import scalar
from scipy import stats

from controller import design, propagate
from plant_sim import Model


@pytest.mark.parametrize(
    ("distribution", "order", "mean", "variance", "exact"),
    [
        ('"normal", mean = 0, std = 1', 2, 1.638192480, 3.312833168, (1.648721271, 4.670774270)),
        ('"normal", mean = 0, std = 1', 4, 1.648679429, 4.583509652, (1.648721271, 4.670774270)),
        ('"uniform", low = -1, high = 1', 2, 1.175168464, 0.430115305, (1.175201194, 0.432332358)),
        ('"uniform", low = -1, high = 1', 4, 1.175201193, 0.432331910, (1.175201194, 0.432332358)),
        ('"expon"', 2, 0.497303104, 0.065113118, (0.5, 1 / 12)),
        ('"expon"', 4, 0.499957364, 0.081694963, (0.5, 1 / 12)),
    ],
)
def test_random_decay(distribution, order, mean, variance, exact):
    model = Model(scalar("-k*x", f"k = {{ distribution = {distribution} }}", inputs="[]"))
    moments = propagate(
        model, initial={"x": 1}, duration_s=1, chaos_order=order, samples=4096, points=5
    )
    assert [moments.mean[-1, 0], moments.variance[-1, 0]] == pytest.approx(
        [mean, variance], abs=2e-8
    )
    assert moments.sampled_mean[-1, 0] == pytest.approx(exact[0], rel=0.01)
    assert moments.sampled_variance[-1, 0] == pytest.approx(exact[1], rel=0.15)


@pytest.mark.parametrize("kind", ["continuous", "sampled"])
def test_an_uncertain_start_in_closed_loop(kind):
    """x' = x + u under its regulator decays at √2."""
    model, start = Model(scalar("x + u")), {"distribution": "normal", "mean": 2, "std": 0.5}
    moments = propagate(
        model,
        design(model, order=1, design=kind),
        initial={"x": start},
        duration_s=1,
        delay_ticks=0,
    )
    decay = np.exp(-np.sqrt(2) * moments.time_s)
    np.testing.assert_allclose(moments.mean[:, 0], 2 * decay, rtol=1e-5)
    np.testing.assert_allclose(moments.variance[:, 0], 0.25 * decay**2, rtol=1e-5)
    np.testing.assert_allclose(moments.sampled_variance, moments.variance, rtol=0.02)


@pytest.mark.parametrize(
    ("table", "reference", "rate", "end"),
    [
        ('"lognorm", s = 1', stats.lognorm(1), "-x/k", lambda k: np.exp(-1 / k)),
        ('"vonmises", kappa = 2', stats.vonmises_line(2), "x*cos(k)", lambda k: np.exp(np.cos(k))),
    ],
    ids=["log-normal", "circular"],
)
def test_awkward_parameters_converge(table, reference, rate, end):
    model = Model(scalar(rate, f"k = {{ distribution = {table} }}", inputs="[]"))
    moments = propagate(model, initial={"x": 1}, duration_s=1, chaos_order=10, samples=2, points=2)
    mean, square = reference.expect(end), reference.expect(lambda k: end(k) ** 2)
    found = moments.mean[-1, 0], moments.variance[-1, 0]
    assert found == pytest.approx((mean, square - mean**2), rel=2e-3)


def test_samples_that_blow_up_are_counted():
    """x' = x² reaches infinity before t = 1 from just the starts above 1."""
    start = {"distribution": "uniform", "low": 0, "high": 2}
    moments = propagate(
        Model(scalar("x**2", inputs="[]")), initial={"x": start}, duration_s=1, samples=256
    )
    assert moments.diverged == pytest.approx(128, abs=2)
