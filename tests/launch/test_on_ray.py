"""Runs on a real local Ray, each in a process of its own and, where allowed, a network with only loopback."""

import json
import os
import re
import shutil
import signal
import sys
import textwrap

import psutil
import pytest

from tests.launch.processes import PATIENCE_SECONDS, processes_of, running, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="watches Linux processes")


def test_a_local_run_listens_and_connects_on_loopback_only(isolate, tmp_path):
    if not isolate or not shutil.which("strace"):
        pytest.skip("needs strace, and permission to make a network namespace")
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-o",
        "calls",
        "-e",
        "trace=bind,connect,sendto,sendmmsg",
    ]
    train = [
        sys.executable,
        "-m",
        "launch",
        "train",
        "cartpole-fitted-q",
        "stop.env_steps=8000",
        "--out",
        "run",
    ]
    with running([*isolate, *trace, *train, "algorithm.priority_exponent=0.6"], tmp_path) as process:
        assert process.wait(PATIENCE_SECONDS) == 0, (tmp_path / "log").read_text()

    calls = (tmp_path / "calls").read_text()
    reached = re.findall(r'(bind|connect|send\w+)\(.*?sa_family=AF_INET6?,.*?"([^"]+)"', calls)
    assert {call for call, _ in reached} >= {"bind", "connect"}
    assert {address for _, address in reached} <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    results = json.loads((tmp_path / "run/results.json").read_text())
    assert results["env_steps"] >= 8000
    assert len(results["actor_nodes"]) == 1
    assert not list((tmp_path / "home").iterdir())


def test_learning_goes_on_past_a_frozen_actor_and_ctrl_c_keeps_the_policy(isolate, tmp_path):
    train = [sys.executable, "-m", "launch", "train", "cartpole-ppo", "cluster.actors=2", "--out", "run"]
    best = tmp_path / "run/checkpoints/best.safetensors"

    def actors():
        return [
            process
            for process in processes_of(tmp_path)
            if "ActorProcess.run" in str(process.info["cmdline"])
        ]

    with running([*isolate, *train, "stop.seconds=9999", "stop.env_steps=800000"], tmp_path) as process:
        wait_until(lambda: best.exists() and len(actors()) == 2, process, tmp_path)
        frozen, untrained = actors()[0], best.read_bytes()
        frozen.suspend()
        wait_until(lambda: best.read_bytes() != untrained, process, tmp_path)
        frozen.resume()
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        assert process.wait(PATIENCE_SECONDS) == 130, (tmp_path / "log").read_text()
        assert psutil.wait_procs(processes_of(tmp_path), timeout=10)[1] == []

    results = json.loads((tmp_path / "run/results.json").read_text())
    assert results["interrupted"]
    assert results["scores"]["learned"] > results["scores"]["random"]
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_an_environment_that_throws_at_once_or_ever_again_stops_the_run_with_its_traceback(isolate, tmp_path):
    script = """
        import os, gymnasium, ray, voltray
        from gymnasium.envs.classic_control import CartPoleEnv

        driver = os.getpid()

        class FailsInActors(CartPoleEnv):
            def __init__(self, steps):
                super().__init__()
                self.steps_left = steps

            def step(self, action):
                self.steps_left -= 1
                assert os.getpid() == driver or self.steps_left > 0, "the pole fell off"
                return super().step(action)

        gymnasium.register("Fails-v0", lambda steps: FailsInActors(steps))
        before = dict(os.environ)
        for steps in (0, 600):
            settings = {"problem.id": "Fails-v0", "problem.kwargs.steps": steps, "stop.seconds": 9999}
            try:
                voltray.train("cartpole-ppo", settings, out=f"run-{steps}")
            except RuntimeError as error:
                print("caught", error, flush=True)
        assert os.environ["HOME"] == before["HOME"] and not ray.is_initialized()
    """
    with running([*isolate, sys.executable, "-c", textwrap.dedent(script)], tmp_path) as process:
        assert process.wait(PATIENCE_SECONDS) == 0, (tmp_path / "log").read_text()
    traceback = r".*?line \d+, in step.*?the pole fell off"
    expected = f"before the run had any steps{traceback}.*failed 3 times in a row{traceback}"
    assert re.search(expected, (tmp_path / "log").read_text(), re.DOTALL)
