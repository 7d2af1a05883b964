"""An open plant as a source of samples: its response in one case and at one frequency, and the search for bad ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import scipy.linalg

from ...certificate.family import Family
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem
from ...lft.variables import Variable
from ...numerics.frozen import Frozen
from ...numerics.linear import Array

_ASCENT_STEPS = 6
"""Most parameters go to an end of their range in one step. The others go on from there in a later round."""


@dataclass(frozen=True)
class Samples:
    """Responses of the open plant, along the first axis. Each has its `frequency` and its normalised `case`."""

    case: Array
    frequency: Array
    response: Array

    def __len__(self) -> int:
        return len(self.frequency)

    def __getitem__(self, chosen: Array) -> Samples:
        return Samples(self.case[chosen], self.frequency[chosen], self.response[chosen])

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def state_space(matrix: Array, n: int) -> Frozen:
    return Frozen.of(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])


def close_first(matrix: Array, gains: Array) -> Array:
    """Feed the first outputs back to the first inputs through the diagonal `gains`."""
    n = len(gains)
    inner = np.linalg.solve(np.eye(n) - matrix[:n, :n] * gains, matrix[:n, n:])
    return np.asarray(matrix[n:, n:] + (matrix[n:, :n] * gains) @ inner)


def close_last(matrix: Array, gain: Array) -> Array:
    """Feed the last outputs back to the last inputs through a matrix."""
    controls, measures = gain.shape
    loop = np.linalg.solve(np.eye(controls) - gain @ matrix[-measures:, -controls:], gain)
    return np.asarray(
        matrix[:-measures, :-controls] + matrix[:-measures, -controls:] @ loop @ matrix[-measures:, :-controls]
    )


class Plant:
    """A plant whose last inputs and outputs are those of a controller of this `shape`.

    A case has a number in [-1, 1] for each parameter. The first is that of the `schedule`. Then comes a complex
    number in the unit disk for each scalar of uncertain dynamics: its response at the frequency of the sample.
    """

    def __init__(self, system: UncertainSystem, shape: tuple[int, int], schedule: Parameter) -> None:
        self.family = family = Family.of(system)
        self._box, self._shape = family.ranges(), shape
        self._range = schedule.range
        # The first entry of a case is the schedule's, also for a plant that does not depend on it.
        others = [variable for variable in family.variables if variable != Variable(schedule)]
        places = {variable: place for place, variable in enumerate([Variable(schedule), *others])}
        self.reals, self.case_size = len(places), len(places) + len(family.blocks)
        self._places = np.array([places[variable] for variable in family.variables], int)
        self._owners = np.repeat(self._places, np.array(family.sizes, int))
        matrix = family.over(self._box).matrix
        dynamics = family.order + family.states + np.arange(family.extra)
        self._without_dynamics = np.delete(np.delete(matrix, dynamics, axis=0), dynamics, axis=1)
        # An ascent holds the schedule and the frequency, so their channels are closed once, ahead of it.
        held = np.r_[np.flatnonzero(self._owners == 0), family.order + np.arange(family.states)]
        rows, columns = (np.r_[held, np.delete(np.arange(size), held)] for size in matrix.shape)
        self._held_first = matrix[np.ix_(rows, columns)]
        copies = np.array([count for count, _ in family.blocks], int)
        self._free = np.r_[self._owners[self._owners != 0], np.repeat(np.arange(self.reals, self.case_size), copies)]

    def named(self, case: Array) -> dict[str, float]:
        return self.family.named(self.family.point(self._box, case[self._places].real))

    def schedule(self, cases: Array) -> Array:
        """Return the value of the scheduling parameter in each case."""
        low, high = self._range
        return np.asarray(low + (high - low) * (cases[..., 0].real + 1) / 2)

    def closed_loop(self, case: Array, controller: Frozen) -> Frozen:
        """Return the state space of a case with the controller, and with no uncertain dynamics."""
        plant = close_first(self._without_dynamics, case[self._owners].real)
        n, k = self.family.states, controller.states
        # The controller's states join the plant's. They are further measurements, and their rates further controls.
        controls, measures = self._shape
        plant = np.insert(plant, [n] * k + [plant.shape[0] - measures] * k, 0, axis=0)
        plant = np.insert(plant, [n] * k + [plant.shape[1] - controls] * k, 0, axis=1)
        plant[n : n + k, -controls - k : -controls] = plant[-measures - k : -measures, n : n + k] = np.eye(k)
        return state_space(close_last(plant, controller.matrix), n + k)

    def bad_sample(self, case: Array, frequency: float, gain: Array) -> Samples:
        """Climb from a case at one frequency, where the controller's response is `gain`, and return the sample."""
        repetitions = np.count_nonzero(self._owners == 0)
        held = np.r_[np.full(repetitions, case[0]), np.full(self.family.states, 1 / (1j * frequency))]
        response = close_first(self._held_first, held)
        case = self._climb(close_last(response, gain), case)
        sample = self._narrowed(close_first(response, case[self._free]))
        return Samples(case[None], np.array([frequency]), sample[None])

    def _narrowed(self, response: Array) -> Array:
        """Replace the disturbances by no more than there are outputs, which changes no gain of any closed loop."""
        controls = self._shape[0]
        factor = np.asarray(np.linalg.qr(response[:, :-controls].conj().T, mode="r"))
        return np.hstack([factor.conj().T, response[:, -controls:]])

    def _climb(self, closed: Array, case: Array) -> Array:
        """Raise the gain by the signs of its slopes. A parameter's step is halved whenever its sign turns.

        A complex number goes to the phase at which it adds most to the gain.
        """
        n, free = len(self._free), self._free
        if not n:
            return case
        # A parameter inside its range may be at a sharp peak, such as that of a mode which it moves: it must not leap.
        steps, signs = np.where(np.abs(case) < 1, 0.1, 2.0), np.zeros(len(case))
        best, highest = case, -1.0
        for _ in range(_ASCENT_STEPS):
            gains = case[free]
            factors = scipy.linalg.lu_factor(np.eye(n) - gains[:, None] * closed[:n, :n], check_finite=False)
            left = scipy.linalg.lu_solve(factors, closed[n:, :n].T, trans=1, check_finite=False).T
            through = (left * gains) @ closed[:n, n:] + closed[n:, n:]
            outputs, values, inputs = np.linalg.svd(through, full_matrices=False)
            driven = closed[:n, n:] @ inputs[0].conj()
            right = driven + closed[:n, :n] @ scipy.linalg.lu_solve(factors, gains * driven, check_finite=False)
            if values[0] > highest:
                best, highest = case, values[0]
            slopes = np.zeros(len(case), complex)
            np.add.at(slopes, free, (outputs[:, 0].conj() @ left) * right)
            turned = np.sign(slopes.real)
            steps = np.minimum(steps * np.select([turned * signs < 0, turned * signs > 0], [0.5, 1.5], 1), 2)
            reals, signs = np.clip(case.real + steps * turned, -1, 1), turned
            moved = np.r_[reals[: self.reals], np.exp(-1j * np.angle(slopes[self.reals :]))]
            if (moved == case).all():
                break
            case = moved
        return best
