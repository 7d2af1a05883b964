"""What a model does in a simulation, and its linear analyses leave out."""

from __future__ import annotations

from .model import Model


def left_out(model: Model) -> dict[str, str]:
    """Return what proofs leave out of each block that is not linear, by its path, in any configuration."""
    return {
        name: block.left_out()
        for each in model.configurations.values() or [model]
        for name, block in each.graph.nodes(data="block")
        if block and block.left_out()
    }
