import time

import numpy as np
import pytest
from helpers import approximation, best_approximation
from matplotlib import pyplot
from pymanopt.manifolds import Euclidean, Product, Sphere
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

import pymanopt_rgn as rgn
from pymanopt_rgn import datasets
from pymanopt_rgn.comparison import recording

DATASET = datasets.trace_regression((10, 8), 2, 200, condition=2)


@pytest.mark.parametrize(
    "dataset",
    [DATASET, datasets.matrix_completion(30, 2, 500), datasets.phase_retrieval(12, 150)],
)
def test_all_run_from_one_start_to_the_truth(dataset):
    problem = dataset.problem()
    comparison = rgn.compare(problem, truth=dataset.truth)
    assert list(comparison) == [each.__name__ for each in recording.DEFAULTS]
    for trace in comparison.values():
        assert trace.failure is None and trace.iteration[0] == 0
        assert trace.cost[0] == pytest.approx(problem.cost(problem.spectral_point()))
        assert trace.error[-1] == dataset.error(trace.result.point) < 1e-4
        assert (np.diff(trace.time) >= 0).all() and (np.diff(trace.iteration) > 0).all()


def test_watching_changes_nothing_and_agrees_with_the_log():
    problem = DATASET.problem()
    start = problem.spectral_point()
    alone = ConjugateGradient(verbosity=0, log_verbosity=1).run(problem, initial_point=start)
    trace = rgn.compare(problem, [ConjugateGradient()])["ConjugateGradient"]
    np.testing.assert_array_equal(trace.cost, alone.log["iterations"]["cost"])
    np.testing.assert_array_equal(trace.gradient_norm, alone.log["iterations"]["gradient_norm"])
    assert trace.error is None


def test_trust_regions_is_recorded_though_it_keeps_no_log():
    trace = rgn.compare(DATASET.problem(), [TrustRegions()])["TrustRegions"]
    assert len(trace.cost) > 3 and trace.iteration[-1] == trace.result.iterations
    assert trace.gradient_norm[-1] == pytest.approx(trace.result.gradient_norm)


def test_nobody_is_charged_for_the_measuring(monkeypatch):
    clock, real_time = [0.0], time.time

    def slow_error(manifold, point, truth):
        clock[0] += 1e4
        return 1.0

    monkeypatch.setattr(time, "time", lambda: real_time() + clock[0])
    monkeypatch.setattr(recording, "error_on", slow_error)
    comparison = rgn.compare(DATASET.problem(), truth=DATASET.truth)
    assert clock[0] > 1e5 and all(trace.time[-1] < 1e4 for trace in comparison.values())


def test_a_plain_problem_and_a_failure(rng):
    matrix = rng.standard_normal((8, 6))
    comparison = rgn.compare(approximation(matrix, 2), truth=best_approximation(matrix, 2))
    assert comparison["RiemannianGaussNewton"].error[-1] < 1e-7
    assert comparison["ConjugateGradient"].error[-1] < 1e-4
    failed = comparison["TrustRegions"]  # Pymanopt has no Hessian for autodiff costs here.
    assert failed.result is None and failed.failure in str(comparison).splitlines()[-1]
    assert comparison._repr_html_().count("<tr>") == 5


def test_errors_on_other_manifolds_ignore_no_sign():
    target = np.array([0.6, 0, 0.8])
    manifold = Product([Sphere(3), Euclidean(3)])
    problem = rgn.NonlinearLeastSquares(manifold, lambda x, y: [x - target, y - target])
    start = [[1, 0, 0], [0, 0, 0]]
    for sign, error in ((1, 0), (-1, 2)):
        comparison = rgn.compare(problem, initial_point=start, truth=[sign * target] * 2)
        assert [t.error[-1] for t in comparison.values()] == pytest.approx([error] * 4, abs=1e-5)


def test_names_and_the_optimizers_themselves(capsys):
    seen = []
    ours = rgn.RiemannianGaussNewton(callback=seen.append)
    comparison = rgn.compare(DATASET.problem(), [ours, SteepestDescent, SteepestDescent()])
    assert list(comparison)[1:] == ["SteepestDescent", "SteepestDescent (2)"]
    assert len(seen) == comparison["RiemannianGaussNewton"].result.iterations
    assert ours.last_result is None and capsys.readouterr().out == ""
    assert list(rgn.compare(DATASET.problem(), {"<mine>": ours})) == ["<mine>"]
    assert "&lt;mine&gt;" in rgn.compare(DATASET.problem(), {"<mine>": ours})._repr_html_()


def test_the_plot_shows_the_recorded_values():
    comparison = rgn.compare(DATASET.problem(), truth=DATASET.truth)
    figure = comparison.plot()
    for line, trace in zip(figure.axes[1].lines, comparison.values(), strict=True):
        np.testing.assert_array_equal(line.get_xydata().T, [trace.time, trace.error])
    pyplot.close(figure)


def test_bad_arguments():
    problem = DATASET.problem()
    with pytest.raises(ValueError, match="truth"):
        rgn.compare(problem, truth=np.ones((3, 3)))
    with pytest.raises(TypeError, match="optimizers"):
        rgn.compare(problem, ["cg"])
    with pytest.raises(ValueError, match="empty"):
        rgn.compare(problem, [])
    with pytest.raises(ValueError, match="truth="):
        rgn.compare(problem, [TrustRegions]).plot("error")
