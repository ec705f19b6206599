import chaospy
import numpy as np
import pytest
import scipy.stats
from models import TANKS

from plant_sim import ChaosBasis, InputError, Model, Series
from plant_sim.chaos.distributions import Distribution
from plant_sim.chaos.galerkin import project
from plant_sim.model.taylor import expand


def basis_of(order, **table):
    return ChaosBasis({"k": Distribution(table)}, order)


@pytest.mark.parametrize(
    ("table", "reference"),
    [
        ({"distribution": "normal", "mean": 2, "std": 3}, chaospy.Normal(2, 3)),
        ({"distribution": "uniform", "low": -1, "high": 4}, chaospy.Uniform(-1, 4)),
        ({"distribution": "gamma", "shape": 2.5, "scale": 2}, chaospy.Gamma(2.5, 2)),
        (
            {"distribution": "beta", "alpha": 2, "beta": 5, "low": 1, "high": 3},
            chaospy.Beta(2, 5, 1, 3),
        ),
        ({"distribution": "beta", "a": 0.5, "b": 0.5}, chaospy.Beta(0.5, 0.5)),
        ({"distribution": "lognorm", "s": 0.3}, chaospy.LogNormal(0, 0.3)),
        ({"distribution": "triang", "c": 0.3, "scale": 2}, chaospy.Triangle(0, 0.6, 2)),
    ],
    ids=lambda each: each["distribution"] if isinstance(each, dict) else "",
)
def test_bases_match_chaospy(table, reference):
    basis = basis_of(4, **table)
    germs = np.linspace(-1.2, 1.2, 7)[:, None]
    expected = chaospy.generate_expansion(4, reference, normed=True)(basis.values(germs)[:, 0])
    np.testing.assert_allclose(basis(germs), expected.T, atol=2e-6)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("weibull_min", {"c": 0.8}),
        ("laplace", {}),
        ("truncnorm", {"a": -1, "b": 2}),
        ("t", {"df": 30}),
        ("gumbel_r", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow encountered in exp")  # scipy's, far out in a tail
def test_numerical_bases_are_orthonormal_under_scipys_integral(name, shapes):
    basis, reference = (
        basis_of(3, distribution=name, **shapes),
        getattr(scipy.stats, name)(**shapes),
    )

    def product(i, j):
        return reference.expect(
            lambda x: np.prod(basis((np.array([x]) - basis.means) / basis.stds)[[i, j]])
        )

    gram = [[product(i, j) for j in range(4)] for i in range(4)]
    np.testing.assert_allclose(gram, np.eye(4), atol=1e-5)


@pytest.mark.parametrize(
    "table",
    [{"distribution": "norm"}, {"distribution": "gamma", "a": 3}, {"distribution": "rayleigh"}],
)
def test_a_narrow_far_off_distribution_loses_no_digits(table):
    germs = np.linspace(-1, 2, 5)[:, None]
    far, plain = basis_of(6, **table, loc=1e12, scale=1e-9), basis_of(6, **table, loc=0, scale=1)
    np.testing.assert_array_equal(far(germs), plain(germs))


def test_mixed_kinds_match_chaospy_on_a_variance():
    basis = ChaosBasis(Model(TANKS).parameters, 4)
    germs, weights = basis.quadrature(12)
    leak, gain = basis.values(germs).T
    modes = (weights * leak**2 * (1 + gain) ** 2) @ basis(germs)
    joint, (a, b) = (
        chaospy.J(chaospy.Gamma(40, 0.025), chaospy.Beta(3, 2, 0.7, 1.3)),
        chaospy.variable(2),
    )
    expected = [float(moment(a**2 * (1 + b) ** 2, joint)) for moment in (chaospy.E, chaospy.Var)]
    assert [modes[0], modes[1:] @ modes[1:]] == pytest.approx(expected, rel=1e-7)


def test_the_galerkin_series_is_the_projection_of_the_full_model():
    model = Model(TANKS)
    basis = ChaosBasis(model.parameters, 1)
    germs, weights = basis.quadrature(10)
    modes, parameters = basis(germs), basis.values(germs)
    trim = model.trim(parameters)
    point = list(Series.variables(5, 4)[:, None] + np.hstack(trim).T)
    system = project(
        expand(model.dynamics, point[:3], point[3:], parameters.T), modes, weights[:, None] * modes
    )
    Z = 0.01 * np.random.default_rng(0).normal(size=(5, basis.size))
    at_nodes = np.hstack(trim) + modes @ Z.T
    expected = (model.rates(at_nodes[:, :3], at_nodes[:, 3:], parameters).T * weights) @ modes
    np.testing.assert_allclose(system(Z.ravel()), expected.ravel(), atol=1e-8)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"distribution": "normal", "mean": 0}, "needs the key 'std'"),
        ({"distribution": "normal", "mean": 0, "std": 0}, "std must be above 0"),
        ({"distribution": "normal", "mean": 0, "stdev": 1}, "did you mean 'std'"),
        ({"distribution": "uniform", "low": 2, "high": 1}, "must be above low"),
        ({"distribution": "nromal"}, "did you mean 'normal'"),
        ({"distribution": "poisson", "mu": 1}, "continuous"),
        ({"distribution": "cauchy"}, "no finite variance"),
        ({"distribution": "gamma", "shape": -1}, "no gamma distribution"),
        ({"distribution": "t", "df": 5}, "too few finite moments"),
    ],
)
def test_a_bad_distribution_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        basis_of(3, **table)
