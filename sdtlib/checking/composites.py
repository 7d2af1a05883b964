"""The composite requirements of a saved result: their parts are made again from the model, and checked as any norm."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..certificate.pieces import Rejected
from ..common.limits import Sense
from ..diagram.model import Model
from ..requirements.claim import Claim
from ..requirements.composite import Design, Expansion, Setting, composites, part_name
from ..requirements.replay import AGREEMENT, check_in_ranges


class SavedComposites:
    """`model` has the ordinary requirements and the parts, whose `shares` are tunables. `names` are the composites."""

    def __init__(
        self, model: Model, entries: Mapping[str, Any], claims: Mapping[str, Claim], held: Mapping[str, float]
    ) -> None:
        self._composites, self._entries, self._claims = composites(model), entries, claims
        self.names = [name for name in self._composites if name in claims]
        self._designs = {name: Design(o := model.owner(name)[0], name, o.own(held)) for name in self.names}
        self._settings: dict[str, dict[str, Setting | None]] = {}
        self._failures: dict[str, str] = {}
        expansion = Expansion(model, [name for name in model.requirements if name not in self._composites])
        for name in self.names:
            try:
                self._expand(name, expansion)
            except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
                self._failures[name] = f"its parts do not fit the model ({error})"
        self.model, self.shares = expansion.model() if self._composites else model, expansion.shares

    def _expand(self, name: str, expansion: Expansion) -> None:
        design, entry = self._designs[name], self._entries[name]
        parts = self._composites[name].parts(design, entry["choices"])
        self._settings[name] = dict.fromkeys(parts)
        for key, stored in entry["parts"].items():
            self._settings[name][key] = setting = Setting(**stored, limit=self._claims[part_name(name, key)].limit)
            expansion.add(design, key, parts[key], setting)

    def _part_claims(self, name: str) -> dict[str, Claim]:
        return {key: self._claims[part_name(name, key)] for key, setting in self._settings[name].items() if setting}

    def proven(self, name: str, rejections: Mapping[str, str]) -> tuple[bool, float]:
        """Return whether stability is proven, and the bound that is, once the parts have been checked."""
        if name in self._failures:
            raise Rejected(self._failures[name])
        composite, design, choices = self._composites[name], self._designs[name], self._entries[name]["choices"]
        claims = self._part_claims(name)
        for key in (key for key in claims if part_name(name, key) in rejections):
            raise Rejected(f"its part '{key}': {rejections[part_name(name, key)]}")
        is_stable = bool(claims) and all(claim.stable for claim in claims.values())
        sizes = {key: s.proven(claims[key].upper) if s else math.inf for key, s in self._settings[name].items()}
        if not (is_stable and all(map(math.isfinite, sizes.values()))) or choices.get("obstacle"):
            return is_stable, math.inf if composite.sense is Sense.AT_MOST else 0.0
        return True, composite.bound(design, choices, sizes)

    def check_witness(self, name: str, claim: Claim) -> None:
        composite, design = self._composites[name], self._designs[name]
        if claim.stable is False:
            if not any(part.stable is False for part in self._part_claims(name).values()):
                raise Rejected("no part has an unstable case, though the result says that there is one")
            return
        check_in_ranges({n: q for n, q in design.model.quantities.items() if n not in design.held}, claim.worst)
        stated = composite.sense.attained(claim.lower, claim.upper)
        if composite.includes_stability and not stated:
            return
        value = composite.attained(design, claim.worst)
        if composite.sense.breaks(stated, value, AGREEMENT):
            raise Rejected(f"the worst case reaches {value:.7g}, not {stated:.7g}")
