"""Threads: our own, BLAS's, and the user's."""

import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from threadpoolctl import threadpool_limits

import amite_core as amite
from amite_core.arithmetic.threads import in_threads

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")


def printed(script):
    two = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", textwrap.dedent(script)]
    return subprocess.run(command, env=two, capture_output=True, text=True, check=True).stdout.strip()


def test_work_is_shared_and_comes_back_in_order():
    both = threading.Barrier(2, timeout=60)
    with threadpool_limits(2):
        assert in_threads(lambda item: (both.wait(), item)[1], range(10)) == list(range(10))
        with pytest.raises(ZeroDivisionError):
            in_threads(lambda item: 1 / item, [2, 1, 0, 3])


def test_a_users_thread_may_work_on_after_the_script_ends():
    script = """
        import time, numpy
        from concurrent.futures import ThreadPoolExecutor
        from amite_core.arithmetic.threads import in_threads
        ThreadPoolExecutor(1).submit(lambda: time.sleep(0.3) or print(in_threads(abs, [-1, -2])))
    """
    assert printed(script) == "[1, 2]"


def test_blas_gets_its_threads_back_from_holders_that_overlap():
    script = """
        import numpy, threadpoolctl
        from concurrent.futures import ThreadPoolExecutor
        from amite_core.arithmetic.threads import one_blas_thread
        def threads():
            return threadpoolctl.threadpool_info()[0]["num_threads"]
        print(threads())
        holds = {ThreadPoolExecutor(1): one_blas_thread() for _ in range(2)}
        print(*[pool.submit(hold.__enter__).result() for pool, hold in holds.items()], threads())
        for pool, hold in holds.items():
            pool.submit(hold.__exit__, None, None, None).result()
        print(threads())
    """
    before, *later = printed(script).split()
    assert later == [before, before, "1", before]


def test_threads_read_torch_modules_side_by_side():
    torch.manual_seed(0)
    modules = [torch.nn.Sequential(torch.nn.Linear(2, 1), torch.nn.Tanh()) for _ in range(4)]
    with ThreadPoolExecutor(2) as pool:
        for module, net in zip(modules, pool.map(amite.Network.from_torch, modules), strict=True):
            assert net([[1, 1]])[0, 0] == pytest.approx(module(torch.ones(2)).item(), abs=1e-6)


@needs_fork
def test_a_fork_does_not_inherit_another_threads_lock():
    script = """
        import os, signal, threading, time
        from amite_core.arithmetic.formulas import precision
        inside = threading.Event()
        def work():
            with precision(99):
                inside.set()
                time.sleep(0.2)
        threading.Thread(target=work).start()
        inside.wait()
        if os.fork() == 0:
            signal.alarm(20)
            with precision(64):
                os._exit(0)
        print(os.wait()[1])
    """
    assert printed(script) == "0"


@needs_fork
def test_blas_threads_that_flush_subnormals_are_refused():
    """They are made anew after a fork, and keep the mode of that moment."""
    script = """
        import os, numpy as np, torch, amite_core as amite
        ones, least = np.ones((600, 600)), np.eye(600) * 5e-324
        torch.set_flush_denormal(True)
        if os.fork() == 0:
            os._exit(0)
        ones @ ones
        torch.set_flush_denormal(False)
        try:
            print("kept" if (least @ ones).all() else amite.bound_range(amite.Network([ones]), 0, 1))
        except amite.UnsupportedError as error:
            print(error)
    """
    if (answer := printed(script)) == "kept":
        pytest.skip("this BLAS's threads do not flush")
    assert "restart Python" in answer
