"""Model, tune and certify the attitude control of flexible spacecraft.

The names in `__all__` are the public interface. They load on first use, so that importing the package is quick.
"""

import importlib
import json
from pathlib import Path
from typing import Any

from . import lft as lft

__version__ = "0.1.0"

_EXPORTS = {
    "analysis.stability": ["stability_margin"],
    "analysis.margins.loop": ["loop_margins"],
    "analysis.probability.distributions": ["TruncatedNormal", "Uniform"],
    "analysis.probability.monte_carlo": ["Estimate", "monte_carlo", "sample_count"],
    "analysis.probability.violation": ["Probability", "violation_probability"],
    "analysis.structured.curves": ["gain_curve", "gain_sweep", "mu_curve"],
    "analysis.structured.influence": ["sensitivity"],
    "analysis.structured.matrices": ["mu"],
    "analysis.structured.performance": ["performance_margin"],
    "analysis.worst_case": ["Bounds", "h2_norm", "hinf_norm", "worst_case_gain", "worst_case_h2"],
    "approximation.cover": ["Cover", "fit_cover"],
    "approximation.delay": ["uncertain_delay"],
    "approximation.discretization": ["discretize"],
    "approximation.order": ["Reduction", "reduce_order"],
    "blocks.base": ["MechanicalBlock", "Mechanics", "SignalBlock"],
    "blocks.beam": ["Beam"],
    "blocks.bodies": ["FlexibleAppendage", "Mode", "RigidBody"],
    "blocks.filters": ["Notch", "Pid", "StateSpace"],
    "blocks.flexible_body": ["FlexibleBody", "PortMode"],
    "blocks.frames": ["Dcm", "Rotation"],
    "blocks.joints": ["RevoluteJoint", "SolarArrayDrive", "SpringDamper"],
    "blocks.matrix_body": ["MatrixBody"],
    "blocks.orbit": ["Orbit"],
    "blocks.oscillators": ["ProofMassActuator", "Slosh"],
    "blocks.plate": ["Plate"],
    "blocks.routing": ["Selector", "TorqueAllocation"],
    "blocks.sensors": ["Accelerometer", "Gyro", "StarTracker"],
    "blocks.transfers": ["Delay", "Transfer"],
    "blocks.unmodelled": ["UnmodelledDynamics"],
    "blocks.wheels": ["ReactionWheel"],
    "checking": ["check"],
    "diagram.model": ["Model"],
    "diagram.requirement": ["Requirement"],
    "diagram.subsystem": ["Subsystem"],
    "io.archive": ["load_npz", "save_npz"],
    "io.matlab": ["load_mat", "save_mat"],
    "io.model_file": ["load", "load_values"],
    "io.nastran": ["Nastran"],
    "io.parts": ["load_part"],
    "io.results": ["save_result"],
    "lft.build": ["append", "concatenate", "feedback", "ss", "tf"],
    "lft.dynamics": ["UncertainDynamics"],
    "lft.errors": ["ModelError", "ModelWarning"],
    "lft.expression": ["Expression", "Parameter", "Tunable", "cos", "s", "sin"],
    "lft.normalized": ["NormalizedLft", "UncertaintyBlock"],
    "lft.system": ["UncertainSystem"],
    "study": ["run", "verify"],
    "synthesis.goals": ["H2", "Hinf"],
    "synthesis.initial_gains": ["pd_gains"],
    "synthesis.tuning": ["Tuning", "tune"],
    "verdicts": ["Verdict", "Verification"],
}
for _file in sorted((Path(__file__).parent / "exports").glob("*.json")):
    for _module, _names in json.loads(_file.read_text(encoding="utf-8")).items():
        _EXPORTS.setdefault(_module, []).extend(_names)
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["lft", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'sdtlib' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
