"""With real processes, all on 127.0.0.1."""

import os
import pickle
import signal
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from runtime import host_cases
from runtime.host_cases import CASES, DATA, part

import fastgam
import fastgam.distributed
from fastgam import DataError, FitError
from fastgam.model import agreeing


def assert_same_fit(ours, plain):
    assert (
        ours.converged_
        and ours.n_obs_ == plain.n_obs_
        and ours.coefficient_names_ == plain.coefficient_names_
    )
    assert_allclose(
        ours.predict(DATA, "link", se_fit=True), plain.predict(DATA, "link", se_fit=True), 1e-6, 1e-6
    )
    for name in ("criterion_", "deviance_", "null_deviance_", "log_likelihood_", "scale_"):
        assert_allclose(getattr(ours, name), getattr(plain, name), 1e-6)
    assert_allclose(ours.summary().r_squared, plain.summary().r_squared, 1e-6)
    assert np.isfinite(ours.aic_)


def test_two_jax_workers(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    workers = [
        subprocess.Popen([sys.executable, host_cases.__file__, str(port), host, tmp_path]) for host in "01"
    ]
    try:
        assert [worker.wait(300) for worker in workers] == [0, -signal.SIGKILL]
    finally:
        for worker in workers:
            worker.kill()
    results = pickle.loads((tmp_path / "results").read_bytes())
    for name, (fitter, formula, options) in CASES.items():
        assert "across 2 hosts" in results[name].execution_path_reason_
        assert_same_fit(
            results[name], fitter(formula, DATA, **options, **{"discrete": False} if name == "files" else {})
        )
        results[name].save(tmp_path / "model")
        assert_same_fit(fastgam.load(tmp_path / "model"), results[name])
    with pytest.raises(DataError, match="across hosts"):
        results["dense"].residuals()
    assert (
        "disagree on formula" in results["arguments"] and "digest of the model's layout" in results["context"]
    )
    assert "Host 1 has no 'x'" in results["column"]
    assert results["one host"].startswith("Host 1 stopped the fit: weights has 400 value")
    assert "Another host has stopped" in results["killed"]


@pytest.fixture
def cluster(monkeypatch, tmp_path):
    """Ray with nothing that would reach beyond this machine."""
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # or it looks for a route to the internet
    assert "ray" not in sys.modules  # it reads that when it is imported
    import ray
    from ray._private import accelerators, node

    # Even with the dashboard and the statistics off, that server asks the clouds' metadata services.
    monkeypatch.setattr(node.Node, "start_api_server", lambda *_, **__: None)
    ray.init(
        "local",
        num_cpus=2,
        num_gpus=0,
        resources={name: 0 for name in accelerators.get_all_accelerator_resource_names() if name != "GPU"},
        include_dashboard=False,
        object_store_memory=10**8,
        _node_ip_address="127.0.0.1",
        _system_config={"enable_metrics_collection": False},
    )
    yield ray
    ray.shutdown()


def test_ray_returns_the_model_or_an_error(cluster):
    assert cluster.util.get_node_ip_address() == "127.0.0.1"
    (_, formula, options), parts = CASES["discrete"], [part(0), cluster.put(part(1))]
    assert_same_fit(fastgam.distributed.bam(formula, parts, **options), fastgam.bam(formula, DATA, **options))

    def fatal(x):
        return os.kill(os.getpid(), signal.SIGKILL) if len(x) == 400 else x

    with pytest.raises(FitError, match=r"worker failed|host has stopped"):
        fastgam.distributed.gam("y ~ fatal(x)", parts, context={"fatal": fatal})


@pytest.mark.parametrize("spelt", [np.array, pd.DataFrame, scipy.sparse.csr_array, np.ndarray.tolist])
def test_arguments_are_compared_by_their_whole_values(spelt):
    class Pair:
        """Two hosts, of which the first has already offered its value."""

        def __init__(self):
            self.first = None

        def gather(self, value):
            self.first = self.first or value
            return [self.first, value]

    penalty, hosts = np.eye(70), Pair()
    agreeing.check_arguments(hosts, {"para_pen": {"X": [spelt(penalty)]}})
    agreeing.check_arguments(hosts, {"para_pen": {"X": [spelt(penalty.copy())]}})
    penalty[35, 35] += 1e-10  # a repr shows neither this row nor this digit
    with pytest.raises(FitError, match="disagree on para_pen"):
        agreeing.check_arguments(hosts, {"para_pen": {"X": [spelt(penalty)]}})
