"""A descent for peak gains that depends little on how the controller is written.

Near an optimum the gain is flat over decades, so its few local peaks say little, and the tunables must follow a narrow,
curved valley. But the gain is convex in the response. So a step is planned on the linearised response at all
frequencies, is measured by how much it changes that response, and is then bent until it makes the planned change.
"""

from __future__ import annotations

import math

import numpy as np

from ..numerics.linear import Array
from ..numerics.peaks import FAR
from .minimax import Evaluate, Minimax, Piece, Space, largest, tops
from .responses import References, Responses

_STIFFNESS = 0.3
"""What a change of the responses costs in the model; the damping is what a relative change of the tunables costs."""
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-8, 1e4
_TRUSTED_DAMPING, _HAMPERED = 1e-4, 0.1
"""Above the first damping, a small expected gain does not show convergence. Above the second, steps barely move."""
_LARGEST_GAIN = 0.6
"""No step plans to lower a gain by more than this share: a linearised response reaches zero, and a true one may not."""
_MOST_PLANS = 8
_SLACK = 0.3
"""The share of its expected gain that a plan may lose between the planes of its model."""
_BEND = 0.01
"""The most damping of the corrections that bend a step."""
_SLOW, _PATIENCE = 1e-5, 8
"""The descent ends if it gains less than the first number for each step, on average over as many as the second."""


class Leveling(Minimax):
    """One descent on the goals that `evaluate` takes from `references`. Goals that are no peak gains count as linear.

    `pressures` has the frequencies that held back the last step, each with its multiplier.
    """

    def __init__(self, evaluate: Evaluate, space: Space, x: Array, references: References) -> None:
        super().__init__(evaluate, space, x)
        self._references, self._radius, self._damping = references, 1.0, _FIRST_DAMPING
        self._basis = np.eye(len(x))
        self.pressures: list[tuple[float, float]] = []

    @property
    def was_hampered(self) -> bool:
        """Whether the linearised responses held only for short steps, as where sharp resonances move."""
        return self._damping > _HAMPERED

    def _region(self, scale: Array) -> tuple[Array, Array, float]:
        return self._basis, np.eye(len(scale)), math.inf

    def _whiten(self, responses: Responses) -> None:
        scale = self._space.scale(self.x)
        stiffness = math.sqrt(_STIFFNESS + self._damping)
        costs = np.vstack([stiffness * responses.jacobian * scale, math.sqrt(self._damping) * np.eye(len(scale))])
        self._basis = scale[:, None] * np.linalg.inv(np.linalg.qr(costs, mode="r"))

    def _plan(self, responses: Responses, model: list[Piece]) -> tuple[Array, float]:
        """Return a step and its expected gain. The `model` gets more planes where the linearised gains need them."""
        self._whiten(responses)
        for _ in range(_MOST_PLANS):
            step, weights = self._steered_step(model)
            self.pressures = [(p.frequency, w) for p, w in zip(model, weights, strict=True) if 0 < p.frequency < FAR]
            if (length := float(np.abs(step / self._space.scale(self.x)).max())) > 1:
                step, self._damping = step / length, 2 * min(length, 10) * self._damping
                self._whiten(responses)
            moved = [piece.after(step) for piece in model]
            expected, levels = self._merit(self.pieces) - self._merit(moved), tops(moved)
            if expected <= 0:
                break
            slack = {"soft": _SLACK * expected, "hard": _SLACK * expected / self._penalty}
            cuts = responses.exceeding(step, {role: level + slack[role] for role, level in levels.items()})
            model += cuts
            if not cuts and length < 2:
                break
        return step, expected

    def _bent(self, responses: Responses, step: Array, expected: float) -> Array:
        """Return the point near the end of a step at which the responses are closest to the planned ones."""
        planned = responses.jacobian @ step
        x, least = np.clip(self.x + step, self._space.low, self._space.high), math.inf
        for point, _, error in responses.corrections(self._space, x, planned, math.sqrt(min(self._damping, _BEND))):
            x, least = (point, error) if error < least else (x, least)
            if error < 0.05 * expected:
                break
        return x

    def run(self, accuracy: float, most_steps: int, good_enough: float = -math.inf) -> None:
        responses = None
        for _ in range(most_steps):
            if (
                not self.pieces
                or (level := largest(self.pieces, "soft")) <= good_enough
                or self._creeps(max(accuracy, _SLOW), _PATIENCE)
            ):
                return
            if responses is None:
                responses = Responses(self.x, self._references, tops(self.pieces))
                model = [*self.pieces, *responses.near(), Piece("soft", None, 0.0, level - _LARGEST_GAIN, 0 * self.x)]
            step, expected = self._plan(responses, model)
            if expected <= accuracy * min(1, _TRUSTED_DAMPING / self._damping) or self._damping > _MOST_DAMPING:
                return
            x = self._bent(responses, step, expected)
            trial = self._evaluate(x) if self._space.allows(x) else None
            ratio = (self._merit(self.pieces) - self._merit(trial)) / expected if trial else -math.inf
            factor = 1 / 3 if ratio > 0.5 else 1 if ratio > 0.2 else 2 if ratio > 0.01 else 4 if trial else 10
            self._damping = max(self._damping * factor, _LEAST_DAMPING)
            if trial and ratio > 0.01:
                self.x, self.pieces, responses = x, trial, None
                self.trail.append(self._levels())
            else:
                model += self._cuts(trial or [], step)
