"""Every built-in class keeps its contract, and the checks can tell when one does not."""

import inspect

import joblib
import numpy as np
import pytest
from scipy import stats

import mlsaa
from mlsaa._parallel import Pool
from mlsaa.analysis._gap import _Regret
from mlsaa.interfaces._problem import Optimum, Problem
from mlsaa.interfaces._sample import LocalSample, Sample, SpreadSample
from mlsaa.interfaces._sampler import Sampler
from mlsaa.interfaces._scheme import Scheme, SchemeTraits
from mlsaa.objectives._vertex_levels import PoolLevels
from mlsaa.samplers._coefficients import Coefficients
from mlsaa.samplers._linear import Linear
from mlsaa.samplers._schemes import Euler, GilesSzpruch, Milstein
from mlsaa.samplers._second_order import Exponential, Platen
from mlsaa.smps._law import FactorLaw
from mlsaa.smps._stoch import Factor
from tests.interfaces.contracts import check_problem, check_sample, check_sampler, check_scheme


def growth(level, n, rng, slip=0.0):
    z = rng.standard_normal(n) ** 2
    return z * (1 + 2.0**-level), slip + z * (1 + 2.0 ** (1 - level)) if level else None


def stock(**options):
    return mlsaa.SDE(lambda t, s: 0.1 * s, lambda t, s: 0.3 * s, horizon=1, **options)


def vendor(x, demand):
    return x[0] - 3 * np.minimum(x[0], demand)


def sales(demand):
    upper = np.column_stack([0 * demand, demand])
    return mlsaa.Recourse([-3], [[1], [1]], [[-1], [0]], upper=upper, bounds=None)


COIN = Factor("DISCRETE", [], np.array([[2.0], [1.0]]), np.array([0.3, 0.7]))
SAMPLERS = [
    mlsaa.Exact(np.exp, shape=2),
    mlsaa.Distribution([stats.gamma(2), stats.poisson(3)], correlation=[[1, 0.5], [0.5, 1]]),
    mlsaa.Scenarios([[1, 2], [3, 5], [0, 1]], [0.2, 0.3, 0.5]),
    stock(initial=[1, 2]),
    stock(initial=1, outcome=lambda p: p.maximum, jump_rate=1, jump=lambda t, s, z: 0.1 * z),
    stock(initial=1, outcome=lambda p: p.maximum, scheme="exponential"),
    stock(initial=[1, 2], scheme="platen"),
    mlsaa.SDE(
        lambda t, s: -np.sin(s),
        lambda t, s: 0,
        initial=[1, 2],
        horizon=2,
        scheme="exponential",
        jump_rate=1,
        jump=lambda t, s, z: z,
    ),
    mlsaa.Brownian(lambda dw: (1 + dw).prod(axis=1), horizon=1),
    mlsaa.Nested(lambda z: z, lambda y, z: y[:, None] + 3 * z, outcome=lambda y, m: m**2),
    mlsaa.Approximate(lambda z, level: z + 2.0**-level, cost=lambda level: 2**level),
    mlsaa.Simulator(growth, cost=lambda level: 2**level),
    FactorLaw([COIN, COIN._replace(law="NORMAL"), COIN._replace(law="UNIFORM")], tuple("abc")),
]
SHORT = mlsaa.Constraint(lambda x, demand: np.maximum(demand - x[0], 0), 0.05)
# Each problem, with the shape of one outcome.
PROBLEMS = [
    (mlsaa.Mean(), ()),
    (mlsaa.Mean(), (3,)),
    (mlsaa.VaR(0.9), ()),
    (mlsaa.CVaR(0.9, mean_weight=0.2), ()),
    (mlsaa.PortfolioCVaR(0.9), (3,)),
    (mlsaa.TwoStage([1], sales, bounds=(-5, 5)), ()),
    (mlsaa.TwoStage([1], sales, bounds=(-5, 5), integrality=1, risk=mlsaa.CVaR(0.5)), ()),
    (mlsaa.Objective(vendor, bounds=[(-5, 5)], risk=mlsaa.CVaR(0.5)), ()),
    (mlsaa.Objective(vendor, bounds=[(-5, 5)], constraints=SHORT), ()),
]
SAMPLES = [LocalSample([]), SpreadSample([], Pool(2))]
MODEL = Coefficients(lambda t, s: s, lambda t, s: 0.4 * s, True, None)
SCHEMES = [Euler(MODEL), Milstein(MODEL), Milstein(MODEL, lambda t, s: 0.4), GilesSzpruch(MODEL)]
GROWTH = Linear(np.array([[0.5]]), np.eye(1))
SCHEMES += [Platen(MODEL), Exponential(MODEL), Exponential(MODEL, linear=GROWTH)]
SCHEMES += [Exponential(MODEL, linear=GROWTH, convolved=True)]


def scenarios(shape):
    first, second = np.random.default_rng(0).normal(size=(2, 400, *shape))
    return first, first + 0.01 * second


@pytest.mark.parametrize("sampler", SAMPLERS, ids=repr)
def test_sampler(sampler):
    check_sampler(sampler)


@pytest.mark.parametrize(("problem", "shape"), PROBLEMS, ids=repr)
def test_problem(problem, shape):
    check_problem(problem, *scenarios(shape))


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)
def test_sample(sample):
    with joblib.parallel_config("threading"):  # Any back end but the default is used at once.
        check_sample(sample.with_parts)


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: type(scheme).__name__)
def test_scheme(scheme):
    check_scheme(scheme, 1.0, 0.4)


def built_in(interface):
    for kind in interface.__subclasses__():
        if kind.__module__.startswith("mlsaa.") and not inspect.isabstract(kind):
            yield kind
        yield from built_in(kind)


def test_no_built_in_class_is_left_out():
    checked = {type(one) for one in SAMPLERS + SAMPLES + SCHEMES + [p for p, _ in PROBLEMS]}
    checked.add(_Regret)  # It wraps a problem inside gap, whose tests cover it.
    checked.add(PoolLevels)  # Its outcomes name their level. The two-stage tests cover it.
    found = {kind for one in (Sampler, Problem, Sample, Scheme) for kind in built_in(one)}
    assert found - checked == set()


def test_planted_faults_are_found():
    class Flattering(mlsaa.CVaR):
        def minimize_sample(self, sample, search):
            best = super().minimize_sample(sample, search)
            return Optimum(best.point, best.value - 0.01)

    class Shuffled(LocalSample):
        def run_blocks(self, function, tasks, kind):
            return super().run_blocks(function, tasks[::-1], kind)

    class Boastful(Euler):
        traits = SchemeTraits(1.0, 1.0)

    with pytest.raises(AssertionError, match="telescoping"):
        check_sampler(mlsaa.Simulator(lambda *a: growth(*a, 0.3), cost=lambda level: 1))
    with pytest.raises(AssertionError, match="the value is a mean"):
        check_problem(Flattering(0.9), *scenarios(()))
    with pytest.raises(AssertionError, match="in order"):
        check_sample(Shuffled)
    with pytest.raises(AssertionError, match="strong order"):
        check_scheme(Boastful(MODEL), 1.0, 0.4)
