import numpy as np
import torch
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF

from kamtorch.stages.detection.candidates import running_median
from kamtorch.stages.detection.ranking import fit


def test_without_a_prior_the_fit_is_that_of_scikit_learn():
    points = np.random.default_rng(0).normal(size=(60, 3))
    labels, kernel = points[:, 0] > points[:, 1] ** 2, 9 * RBF(1.0)
    theirs = GaussianProcessClassifier(kernel, optimizer=None).fit(points, labels).base_estimator_
    prior = torch.zeros(60, dtype=torch.float64)
    weights = fit(torch.tensor(kernel(points)), prior, torch.tensor(labels).double())
    np.testing.assert_allclose(weights, labels - theirs.pi_, atol=1e-4)


def test_the_fit_converges_where_the_prior_is_sure_and_wrong():
    kernel, prior = torch.full((50, 50), 16.0).double(), torch.full((50,), 9.0).double()
    weights = fit(kernel, prior, torch.zeros(50).double())
    torch.testing.assert_close(weights, -(prior + kernel @ weights).sigmoid(), atol=1e-5, rtol=0)


def test_the_running_median_equals_a_loop_and_skips_gaps():
    values = torch.randn(90, 2, generator=torch.Generator().manual_seed(0))
    values[30:40] = torch.nan
    windows = ([x for x in range(at - 22, at + 23, 2) if 0 <= x < 90] for at in range(90))
    assert running_median(values).equal(torch.stack([values[x].nanmedian(0)[0] for x in windows]))
