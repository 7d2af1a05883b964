"""Model, tune and certify the attitude control of flexible spacecraft.

The names in `__all__` are the public interface. They load on first use, so that importing the package is quick.
"""

import importlib
from typing import Any

from . import lft as lft

__version__ = "0.1.0"

_EXPORTS = {
    "analysis.probability.distributions": ["TruncatedNormal", "Uniform"],
    "analysis.probability.monte_carlo": ["Estimate", "monte_carlo", "sample_count"],
    "analysis.probability.violation": ["Probability", "violation_probability"],
    "analysis.margin": ["stability_margin"],
    "analysis.worst_case": ["Bounds", "h2_norm", "hinf_norm", "worst_case_gain", "worst_case_h2"],
    "blocks.base": ["MechanicalBlock", "Mechanics", "SignalBlock"],
    "blocks.beam": ["Beam"],
    "blocks.flexible_body": ["FlexibleBody", "PortMode"],
    "blocks.joints": ["RevoluteJoint", "SolarArrayDrive", "SpringDamper"],
    "blocks.matrix_body": ["MatrixBody"],
    "blocks.orbit": ["Orbit"],
    "blocks.oscillators": ["ProofMassActuator", "Slosh"],
    "blocks.plate": ["Plate"],
    "blocks.wheels": ["ReactionWheel"],
    "io.nastran": ["Nastran"],
    "blocks.bodies": ["FlexibleAppendage", "Mode", "RigidBody"],
    "blocks.frames": ["Dcm", "Rotation"],
    "blocks.transfers": ["Delay", "Transfer"],
    "diagram.model": ["Model"],
    "diagram.requirement": ["Requirement"],
    "io.model_file": ["load", "load_values"],
    "lft.build": ["append", "concatenate", "feedback", "ss", "tf"],
    "io.archive": ["load_npz", "save_npz"],
    "lft.dynamics": ["UncertainDynamics"],
    "lft.normalized": ["NormalizedLft", "UncertaintyBlock"],
    "lft.errors": ["ModelError", "ModelWarning"],
    "lft.expression": ["Expression", "Parameter", "Tunable", "cos", "s", "sin"],
    "lft.system": ["UncertainSystem"],
    "study": ["run", "verify"],
    "verdicts": ["Verdict", "Verification"],
    "checking": ["check"],
    "io.results": ["save_result"],
    "synthesis.goals": ["H2", "Hinf"],
    "synthesis.initial_gains": ["pd_gains"],
    "synthesis.tuning": ["Tuning", "tune"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["lft", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'sdtlib' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
