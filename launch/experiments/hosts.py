"""The nodes that can take a whole run: those that see its data and its folder."""

import secrets
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

PROBE_SECONDS = 60.0


def on_node(task: Any, node: str, cpus: int) -> Any:
    return task.options(num_cpus=cpus, scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False))


class Hosts:
    """`folder` is None for a storage URI, which every node is taken to reach."""

    def __init__(self, files: Iterable[str], folder: Path | None):
        self._files = [Path(file) for file in files]
        self._folder = folder
        self.own_node: str = ray.get_runtime_context().get_node_id()
        self._sees = {self.own_node: True}
        self.nodes: dict[str, int] = {}
        """The CPUs of every living node."""

    @property
    def usable(self) -> dict[str, int]:
        return {node: cpus for node, cpus in self.nodes.items() if self._sees[node]}

    def refresh(self) -> None:
        alive = (node for node in ray.nodes() if node["Alive"])
        self.nodes = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in alive}
        if new := self.nodes.keys() - self._sees.keys():
            self._probe(new)

    def place(self, busy: Counter[str], threads: int, actors: int) -> str | None:
        """Return the node with most CPUs to spare for one more run, given the runs on each."""
        # Runs must leave room for each other's actors, or all would wait.
        if (busy.total() + 1) * (threads + actors) > sum(self.nodes.values()):
            return None
        spare = {node: cpus - busy[node] * threads for node, cpus in self.usable.items()}
        node = max(spare, key=spare.__getitem__)
        return node if spare[node] >= threads else None

    def _probe(self, nodes: set[str]) -> None:
        markers = [self._folder.absolute() / f".seen-{secrets.token_hex(8)}"] if self._folder else []
        paths = [*self._files, *markers]
        probe = ray.remote(max_retries=0)(lambda: all(path.exists() for path in paths))
        self._sees |= dict.fromkeys(nodes, False)
        try:
            for marker in markers:
                marker.touch()
            asked = {on_node(probe, node, 0).remote(): node for node in nodes}
            for answer in ray.wait(list(asked), num_returns=len(asked), timeout=PROBE_SECONDS)[0]:
                with suppress(RayError):
                    self._sees[asked[answer]] = ray.get(answer)
        finally:
            for marker in markers:
                marker.unlink(missing_ok=True)
