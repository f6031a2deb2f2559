"""Fits one model on the dense, discretised and sparse paths of whichever fastgam is installed."""

import numpy as np

import fastgam

fastgam.show_config()
data = fastgam.datasets.simulate(1000, seed=1).assign(group=np.arange(1000) % 20)
fits = {
    path: fastgam.gam("y ~ s(x2) + s(factor(group), bs='re')", data, execution_path=path)
    for path in ("dense", "discrete", "sparse")
}
for path, model in fits.items():
    assert model.converged_ and model.execution_path_ == path
    np.testing.assert_allclose(model.fitted_values_, fits["dense"].fitted_values_, atol=1e-5)
    print(path, model)
