"""Cuts the true delays and the sampled controllers out of a model, for the exact analysis of a requirement."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ..blocks.true_form import Sampling, TrueDelay
from ..blocks.values import Scalar
from ..certificate.hybrid.loop import Delay, HybridLoop, Sampler, Time, Values
from ..common.errors import StandInWarning, within
from ..lft.core import Lft, diagonal
from ..lft.labels import stem
from ..lft.lead import with_lead
from ..lft.realization import realize
from ..lft.reduction import reduce
from ..lft.system import UncertainSystem
from .model import Model


def timed_blocks(model: Model) -> dict[str, TrueDelay | Sampling]:
    """Return the true form of each block that delays or samples: the delays first."""
    forms = {name: block.true_form() for name, block in model.signal_blocks.items()}
    delays = {name: form for name, form in forms.items() if isinstance(form, TrueDelay)}
    return delays | {name: form for name, form in forms.items() if isinstance(form, Sampling)}


def stand_in(model: Model, name: str) -> UncertainSystem:
    """Return `Model.requirement_system` for a caller that knows it for a stand-in, and so needs no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StandInWarning)
        return model.requirement_system(name)


class CutTransfer:
    """The transfer between some signals, with the `timed_blocks` cut out. `plant` has nothing held."""

    def __init__(self, model: Model, inputs: str | Sequence[str], outputs: str | Sequence[str]) -> None:
        self._model, self._forms = model, timed_blocks(model)
        cut = model.system_without(list(self._forms), inputs, outputs)
        rows, columns = self._shape = len(model.channels(outputs)), len(model.channels(inputs))
        self._reads = [stem(label).removesuffix(".input") for label in cut.output_labels[rows:]]
        self._writes = [stem(label).removesuffix(".output") for label in cut.input_labels[columns:]]
        self.plant = cut.realization[np.roll(range(cut.noutputs), -rows), np.roll(range(cut.ninputs), -columns)]

    def loop(self, held: Mapping[str, float]) -> HybridLoop:
        """Return the loop with these parameters held, and with these values of the tunables; others keep their own."""
        model = self._model
        held = {name: tunable.initial for name, tunable in model.tunables.items()} | model.own(held)

        def time(value: Scalar) -> Time:
            return Time(reduce(realize(value).fix(held)))

        def sampler(name: str, form: Sampling) -> Sampler:
            reads = self._reads.count(name)

            def law(values: Values) -> Lft:
                return form.discrete(reads, {**held, **values})

            return Sampler(name, law, time(form.period), time(form.delay), reads, self._writes.count(name))

        forms = self._forms.items()
        delays = [Delay(n, time(form.time), self._reads.count(n)) for n, form in forms if isinstance(form, TrueDelay)]
        samplers = [sampler(name, form) for name, form in forms if isinstance(form, Sampling)]
        uncertain = {name: quantity for name, quantity in model.quantities.items() if name not in held}
        return HybridLoop(reduce(self.plant.fix(held)), tuple(delays), tuple(samplers), uncertain)


class CutRequirement(CutTransfer):
    """The weighted transfer of one requirement, with the `timed_blocks` cut out."""

    def __init__(self, model: Model, name: str) -> None:
        model, name = model.owner(name)
        requirement = model.requirements[name]
        super().__init__(model, requirement.inputs, requirement.outputs)
        with model.source.locating(), within("requirements", name):
            after, before = requirement.weights(*self._shape)
        rows, columns = np.eye(len(self._reads)), np.eye(len(self._writes))
        weighted = diagonal([rows, after]) @ self.plant @ diagonal([columns, before])
        self.plant = with_lead(weighted, requirement._lead(), after.shape[0])
