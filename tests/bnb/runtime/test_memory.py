import pickle
from unittest import mock

import pytest

from bnb.runtime.cluster.memory import Host, MemoryBudget
from bnb.search.outcome import Outcome, Usage
from bounding.notices import collecting_notices


@pytest.mark.parametrize(
    ("hosts", "wanted", "workers"),
    [
        ([Host(8, 64e9)], 8, 8),
        ([Host(8, 64e9)], 20, 20),
        ([Host(8, 64e9), Host(8, 3.5e9), Host(8, 0.5e9)], 24, 11),
        ([Host(8, 3.5e9)], 2, 2),
        ([Host(8, 0.5e9)], 8, 1),
    ],
)
def test_workers_of_a_gigabyte_fit_their_hosts(hosts, wanted, workers):
    budget = MemoryBudget(10_000)
    with collecting_notices() as notices:
        assert budget.workers(hosts, wanted) == workers
        budget.report()
    warning = f"memory holds only {workers} of {wanted} workers: each needs about 1.0 GB on this network"
    assert notices == [warning] * (workers < wanted)


def test_workers_that_outgrow_their_host_are_replaced_by_fewer(monkeypatch):
    module = pytest.importorskip("bnb.runtime.cluster.pool")
    monkeypatch.setattr(module, "ray", ray := mock.Mock())
    ray.nodes.return_value = [{"Alive": True, "Resources": {"CPU": 4, "memory": 8e9}}]
    ray.remote().options().remote.side_effect = mock.Mock
    ray.wait.side_effect = lambda calls, **_: (calls, [])
    pool = module.Pool(mock.MagicMock(), b"", None)

    def workers_after(answer):
        ray.get.return_value = answer
        pool.dispatch()
        pool.collect(block=False)
        return pool.ready

    with collecting_notices() as notices:
        assert workers_after(None) == 4
        pool.add(0, "a task")
        workers_after(pickle.dumps((Outcome(Usage()), [], 3e9)))
        assert [workers_after(None) for _ in range(2)] == [0, 2]
    assert (pool.lost, ray.remote().options.call_args.kwargs["memory"]) == (0, 3.75e9)
    assert notices == ["memory holds only 2 of 4 workers: each needs about 3.8 GB on this network"]
