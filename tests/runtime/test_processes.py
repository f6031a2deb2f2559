"""Forked children, and a JAX with no CPU."""

import multiprocessing

import jax
import numpy as np
import pytest
from runtime.test_provenance import in_a_new_process

import fastgam
from tests.io.test_own_code import InUnits

DATA = fastgam.datasets.simulate(300, seed=1)


def in_a_forked_child(action):
    """The action's result, or the text of its FitError."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def report():
        try:
            sender.send(action())
        except fastgam.FitError as error:
            sender.send(str(error))

    child = context.Process(target=report)
    child.start()
    try:
        assert receiver.poll(60), "the child hangs"
        return receiver.recv()
    finally:
        child.kill()
        child.join()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_predicts_and_refuses_to_fit():
    model = fastgam.gam("y ~ s(x1)", DATA)
    values, summary = in_a_forked_child(lambda: (model.predict(DATA, se_fit=True), str(model.summary())))
    np.testing.assert_array_equal(values, model.predict(DATA, se_fit=True))
    assert summary == str(model.summary())
    assert "get_context('spawn')" in in_a_forked_child(lambda: fastgam.gam("y ~ s(x1)", DATA))
    with_jax = fastgam.gam("y ~ s(x1)", DATA, InUnits())
    assert "get_context('spawn')" in in_a_forked_child(lambda: with_jax.predict(DATA))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "outcome"),
    [("import fastgam", "True"), ("import jax; jax.numpy.ones(2).sum()", "This process was forked")],
)
def test_a_fork_before_any_fit(before, outcome):
    code = f"""
    import os, signal
    {before}
    if os.fork() == 0:
        signal.alarm(200)
        import fastgam
        try:
            print(fastgam.gam("y ~ s(x1)", fastgam.datasets.simulate(300, seed=1)).converged_, flush=True)
        except fastgam.FitError as error:
            print(error, flush=True)
        os._exit(0)
    os.wait()
    """
    assert in_a_new_process(code).startswith(outcome)


def test_without_a_cpu_the_error_says_how_to_get_one(monkeypatch):
    def no_cpu(backend):
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(jax, "local_devices", no_cpu)
    with pytest.raises(fastgam.FitError, match=r"JAX_PLATFORMS=\S*cpu"):
        fastgam.gam("y ~ s(x1)", DATA)
