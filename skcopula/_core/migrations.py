"""For each older format version, a function that rewrites its tree as that of the next one."""

from collections.abc import Callable
from typing import Any


def _from_version_1(node: Any) -> Any:
    """Posteriors were Gaussian and not calibrated, and steps had a fixed rule; both now say so."""
    if isinstance(node, list):
        return [_from_version_1(item) for item in node]
    if not isinstance(node, dict) or node["$"] == "object":
        return node
    node = {key: _from_version_1(item) for key, item in node.items()}
    if (
        node.get("class") in ("SMICopula", "CutCopula")
        and "posterior_" in node["attributes"]["keys"]
    ):
        _extend(node["arguments"], calibrate=False, approximation="gaussian")
        _extend(node["attributes"], approximation_="gaussian")
    if node.get("class") == "JointDistribution":
        _extend(node["arguments"], format_1=True)
    return node


def _extend(mapping: dict, **items: Any) -> None:
    mapping["keys"] += items.keys()
    mapping["values"] += items.values()


MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: _from_version_1}
