"""The lumped mass matrix of a stick model, rebuilt from its cards, for a run that printed no participation factors."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...blocks.modal import rigid_motion
from ...numerics.linear import Array
from .deck import Card, Deck

_PROPERTIES = {"CBAR": ("PBAR", "PBARL"), "CBEAM": ("PBEAM", "PBEAML"), "CROD": ("PROD",)}


def lumped_masses(deck: Deck) -> dict[int, Array]:
    """Return the 6x6 mass at each grid, in the basic axes, from CONM2, CBAR, CBEAM and CROD cards.

    Whatever else the deck holds is left out, so the caller must check the result against NASTRAN's own totals.
    """
    masses: dict[int, Array] = {}
    for grid, mass in (*_points(deck), *_lines(deck)):
        masses[grid] = masses.get(grid, 0) + mass
    return masses


def _points(deck: Deck) -> Iterator[tuple[int, Array]]:
    for card in deck.cards.get("CONM2", {}).values():
        if (placement := deck.placement(card.integer(1))) and card.integer(2) in (0, -1):
            xx, xy, yy, xz, yz, zz = map(card.real, range(8, 14))
            mass = card.real(3) * np.eye(6)
            mass[3:, 3:] = [[xx, -xy, -xz], [-xy, yy, -yz], [-xz, -yz, zz]]
            motion = rigid_motion(card.vector(4) - (placement[0] if card.integer(2) else 0))
            yield card.integer(1), motion.T @ mass @ motion


def _lines(deck: Deck) -> Iterator[tuple[int, Array]]:
    for name, kinds in _PROPERTIES.items():
        for card in deck.cards.get(name, {}).values():
            first, second = deck.placement(card.integer(2)), deck.placement(card.integer(3))
            section = next(filter(None, (deck.find(kind, card.integer(1, card.integer(0))) for kind in kinds)), None)
            material = deck.find("MAT1", section.integer(1)) if section else None
            if not (first and second and section and material and (span := second[0] - first[0]).any()):
                continue
            area, polar_moment, added_mass = _section(section)
            length, density = np.linalg.norm(span), material.real(4)
            mass = np.diag([(density * area + added_mass) * length / 2] * 3 + [0.0] * 3)
            if name == "CBEAM":
                mass[3:, 3:] = density * polar_moment / (2 * length) * np.outer(span, span)
            yield from ((card.integer(end), mass) for end in (2, 3))


def _section(card: Card) -> tuple[float, float, float]:
    """Return the area, the polar moment of area, and the non-structural mass for each unit of length."""
    if not card.name.endswith("L"):
        return card.real(2), card.real(3) + card.real(4), card.real({"PBAR": 6, "PBEAM": 7, "PROD": 5}[card.name])
    if card.text(3) == "BAR":
        width, height = card.real(8), card.real(9)
        return width * height, width * height * (width * width + height * height) / 12, card.real(10)
    if card.text(3) in ("ROD", "TUBE"):
        outer, inner = np.square([card.real(8), card.real(9) if card.text(3) == "TUBE" else 0.0])
        area = math.pi * (outer - inner)
        return area, area * (outer + inner) / 2, card.real(9 if card.text(3) == "ROD" else 10)
    return 0.0, 0.0, 0.0
