import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
import threadpoolctl
from reference.cases import simulated

import fastgam
from fastgam.engine import driver
from fastgam.runtime import programs, progress

SMALL, LARGE = simulated(300, seed=1), simulated(2600, seed=1)
FORMULA = "count ~ s(x) + te(z, u)"


def test_the_same_bits_again_on_any_threads_and_in_parallel():
    blas_before = threadpoolctl.threadpool_info()
    first = fastgam.gam(FORMULA, LARGE, "poisson")
    try:
        fastgam.set_threads(1)
        others = [fastgam.gam(FORMULA, LARGE, "poisson")]
    finally:
        fastgam.set_threads(None)
    with ThreadPoolExecutor(3) as pool:
        others += pool.map(lambda _: fastgam.gam(FORMULA, LARGE, "poisson"), range(6))
    for other in others:
        np.testing.assert_array_equal(other.coefficients_, first.coefficients_)
        np.testing.assert_array_equal(other.Vp_, first.Vp_)
    assert threadpoolctl.threadpool_info() == blas_before


def test_the_callers_jax_settings_neither_change_nor_matter(monkeypatch):
    expected = fastgam.gam("y ~ s(x)", SMALL).coefficients_
    monkeypatch.setenv("FASTGAM_CACHE_DIR", "")
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"), jax.debug_nans(True):
        np.testing.assert_array_equal(fastgam.gam("y ~ s(x)", SMALL).coefficients_, expected)
    assert jax.numpy.ones(1).dtype == np.float32


def test_plain_xla_gives_the_same_fit(monkeypatch):
    native = fastgam.gam(FORMULA, SMALL, "poisson")
    monkeypatch.setenv("FASTGAM_KERNELS", "xla")
    plain = fastgam.gam(FORMULA, SMALL, "poisson")
    np.testing.assert_allclose(plain.linear_predictor_, native.linear_predictor_, atol=1e-8)
    assert not np.array_equal(plain.coefficients_, native.coefficients_)  # it really took another route


def test_one_trial_for_each_call_gives_the_same_fit_and_a_progress_bar(monkeypatch, capsys):
    whole = fastgam.gam(FORMULA, LARGE, "poisson")
    monkeypatch.setattr(driver, "_FLOPS_PER_CALL", 1.0)
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    np.testing.assert_array_equal(fastgam.gam(FORMULA, LARGE, "poisson").coefficients_, whole.coefficients_)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    fastgam.gam(FORMULA, LARGE, "poisson", progress=False)
    assert capsys.readouterr() == ("", "")
    fastgam.gam(FORMULA, LARGE, "poisson")
    assert "Fitting" in capsys.readouterr().err


def test_ctrl_c_interrupts_the_wait_for_a_long_call(monkeypatch):
    class NeverReady:
        def is_ready(self):
            if not timer.is_alive() and not timer.finished.is_set():
                timer.start()
            assert time.monotonic() < deadline
            return False

    timer, deadline = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]), time.monotonic() + 60
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "_FLOPS_TO_POLL", 1.0)
        patch.setattr(driver, "run", lambda *_: (None, None, NeverReady()))
        fastgam.gam("y ~ s(x)", SMALL)
    signal.signal(signal.SIGINT, handler)
    assert fastgam.gam("y ~ s(x)", SMALL).converged_


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(driver, "_FLOPS_PER_CALL", 1.0)
    monkeypatch.setattr(driver, "MAX_TRIALS", 2)
    with pytest.warns(fastgam.ConvergenceWarning, match="still moving after 2 steps"):
        model = fastgam.gam("y ~ s(x)", SMALL)
    assert not model.converged_
    assert "did not converge" in str(model.summary())


def test_an_optimum_on_the_boundary_is_finite_and_flagged():
    data = SMALL.assign(count=np.where(SMALL["x"] < 0.5, 0, SMALL["count"]))
    with pytest.warns(fastgam.ConvergenceWarning, match="edge of their range"):
        model = fastgam.gam("count ~ s(x)", data, "poisson(link=identity)")
    assert not model.converged_
    assert model.fitted_values_.min() >= 0
    assert np.isfinite(model.Vp_).all()


@pytest.mark.parametrize("data", [SMALL, LARGE], ids=["small", "large"])
def test_a_warm_start_is_the_same_fit_in_fewer_steps(data):
    cold = fastgam.gam(FORMULA, data, "poisson")
    warm = fastgam.gam(FORMULA, data, "poisson", start=cold)
    assert warm.n_iter_ == 1 < cold.n_iter_
    np.testing.assert_allclose(warm.linear_predictor_, cold.linear_predictor_, atol=1e-7)
    other = fastgam.gam("count ~ s(x) + s(w)", data, "poisson")
    from_other = fastgam.gam(FORMULA, data.drop(columns="w"), "poisson", start=other)
    np.testing.assert_allclose(from_other.linear_predictor_, cold.linear_predictor_, atol=1e-5)
