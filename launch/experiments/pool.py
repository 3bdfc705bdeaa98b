"""Whole runs side by side, each a Ray task on a node that sees its data and its folder."""

import secrets
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console

from cluster.learner import TrainingError
from cluster.ray_session import local_cores
from energy_envs.errors import InputError
from launch import storage
from launch.config import Config, build_config
from launch.locations import local_path
from launch.session import Session
from launch.terminal import say
from launch.train import resume, train

ATTEMPTS = 3
"""A run whose process or node is lost resumes from its checkpoint, but not for ever."""
PROBE_SECONDS = 60.0


def run_side_by_side(
    jobs: Mapping[str, tuple[Config, str | Path]], out: str | Path, session: Session, console: Console
) -> Iterator[tuple[str, dict[str, Any] | str]]:
    """Yield each job's name as it ends, with its results or its error."""
    configs = [config for config, _ in jobs.values()]
    actors = max(config.cluster.actors or 0 for config in configs)
    threads = max(config.cluster.learner_threads for config in configs)
    capacity = session.connect(max(local_cores(), actors))
    import ray
    from ray.exceptions import RayError, RayTaskError
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    hosts = _hosts({file for config in configs for file in config.files()}, out)
    own_node = ray.get_runtime_context().get_node_id()
    # Runs must leave room for each other's actors, or all would wait.
    room = capacity.cpus // (threads + actors)
    slots = sorted((place, node) for node, cpus in hosts.items() for place in range(cpus // threads))[:room]
    free = deque(node for _, node in slots) or deque([own_node])
    say(console, f"Training {len(jobs)} runs, {min(len(free), len(jobs))} at a time.")
    if len(hosts) < capacity.nodes:
        say(
            console,
            f"Only {len(hosts)} of {capacity.nodes} nodes see the data and the folder, and take runs.",
        )

    task = ray.remote(max_retries=0, max_calls=1)(_run)
    waiting, attempts = deque(jobs), Counter[str]()
    running: dict[Any, tuple[str, str]] = {}
    while waiting or running:
        while waiting and (free or not running):
            name, node = waiting.popleft(), free.popleft() if free else own_node
            config, location = jobs[name]
            path = local_path(location)
            placed = task.options(
                num_cpus=threads if slots and hosts[node] >= threads else 0,
                scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False),
            )
            running[placed.remote(config.as_mapping(), path.absolute() if path else location)] = name, node
        (ended,), _ = ray.wait(list(running))
        name, node = running.pop(ended)
        if any(known["NodeID"] == node and known["Alive"] for known in ray.nodes()):
            free.append(node)
        try:
            outcome = ray.get(ended)
        except RayTaskError as error:
            outcome = str(error)
        except RayError as error:
            outcome = f"its process was lost ({type(error).__name__})"
        else:
            if isinstance(outcome, dict) and outcome["interrupted"]:
                outcome = "its process was told to stop"
        attempts[name] += 1
        if isinstance(outcome, str) and outcome.startswith("its process") and attempts[name] < ATTEMPTS:
            say(console, f"{name} will resume: {outcome}.")
            waiting.appendleft(name)
        else:
            yield name, outcome


def _run(settings: dict[str, Any], location: str | Path) -> dict[str, Any] | str:
    quiet = Console(quiet=True)
    try:
        if "config.yaml" in storage.entries(location):
            return resume(
                location, {key: settings[key] for key in ("problem", "stop", "cluster")}, None, quiet
            )
        return train(build_config(settings, {}), location, None, quiet)
    except (InputError, TrainingError, OSError) as error:
        return str(error)


def _hosts(files: set[str], out: str | Path) -> dict[str, int]:
    """Return the CPUs of each node that has the files and shares the folder, by its id."""
    import ray
    from ray.exceptions import RayError
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    folder = local_path(out)
    markers = [folder.absolute() / f".seen-{secrets.token_hex(8)}"] if folder else []
    paths = [*map(Path, files), *markers]
    probe = ray.remote(num_cpus=0, max_retries=0)(lambda: all(path.exists() for path in paths))
    nodes = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]}
    own_node = ray.get_runtime_context().get_node_id()
    hosts = {own_node: nodes.pop(own_node)}
    try:
        for marker in markers:
            marker.touch()
        answers = {
            probe.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote(): node
            for node in nodes
        }
        for answer in (
            ray.wait(list(answers), num_returns=len(answers), timeout=PROBE_SECONDS)[0] if nodes else ()
        ):
            with suppress(RayError):
                if ray.get(answer):
                    hosts[answers[answer]] = nodes[answers[answer]]
    finally:
        for marker in markers:
            marker.unlink(missing_ok=True)
    return hosts
