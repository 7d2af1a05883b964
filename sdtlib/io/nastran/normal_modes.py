"""A flexible body from a normal modes run (SOL 103) in which the interface is constrained."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...blocks.matrix_body import exact_rigid_mass
from ...blocks.modal import ModalData, Modes, rigid_motion
from ...common.errors import FileError
from ...numerics.linear import Array, nonzero
from .lumped import lumped_masses
from .results import Results

_PRINTED = 1e-4
"""How far numbers that are printed with about seven digits, and then combined, may be from exact."""
_LEAST_RESIDUAL = 1e-6
"""The share of the mass that is left to the rigid part, if the printed factors claim all of it."""
_SOURCES_AGREE = 0.05
"""Factors and reactions agree if they differ by no more than this share. A wrong reference point gives far more."""
_RIGID_EIGENVALUE = 1e-4
"""In rad²/s². A mode below it, which is 1.6 mHz, is a rigid one that the solver has not put at exactly 0."""
_SUSPECT_FRACTION = 0.11
"""Just above 1/9.81, the largest usual WTMASS. Modes that carry less of the mass may have missed that factor."""
_GEOMETRY = "Add ECHO = SORT (F06) or PARAM,POST,-1 (OP2) to the deck, or name the deck with the key bulk_data."


class NormalModes:
    """Turns tables into modal data. The body's origin is the reference point of its mass, and its axes are basic."""

    def __init__(self, results: Results, weight_to_mass: float | None) -> None:
        self._results = results
        self._notes: list[str] = []
        self._numbers = list(range(1, len(results.eigenvalues) + 1))
        self._reference = results.factor_reference if results.weight is None else results.weight_reference
        listed = results.deck.parameters.get("WTMASS", 1.0)
        if isinstance(listed, str) or not listed > 0:
            raise FileError(f"PARAM,WTMASS is {listed!r}, and must be a positive number")
        if weight_to_mass and "WTMASS" in results.deck.parameters and abs(weight_to_mass / listed - 1) > _PRINTED:
            raise FileError(f"the deck has PARAM,WTMASS,{listed:g}, but weight_to_mass is {weight_to_mass:g}")
        self._weight_to_mass = weight_to_mass or listed
        self._conversion_known = bool(weight_to_mass or results.deck.complete or "WTMASS" in results.deck.parameters)

    def data(self, ports: Mapping[str, int]) -> ModalData:
        """Return the body, with a port at each of the grids `ports`."""
        eigenvalues = self._eigenvalues()
        mass = self._rigid_mass()
        norms = np.sqrt(self._modal_masses())[:, None]
        participation = self._participation(eigenvalues, norms, mass)
        shapes = {name: self._shapes(grid) / norms for name, grid in ports.items()}
        if not all(np.isfinite(array).all() for array in (participation, *shapes.values())):
            raise FileError("the results hold numbers that are not finite: the file is damaged")
        modes = Modes(np.sqrt(eigenvalues), self._within_mass(participation, mass), shapes)
        positions = {name: self._position(grid) for name, grid in ports.items()}
        return ModalData(mass, modes[np.argsort(eigenvalues, kind="stable")], positions, self._notes)

    def _eigenvalues(self) -> Array:
        results = self._results
        if not self._numbers:
            raise FileError("there are no modes in it. Run SOL 103, with METHOD and an EIGRL or EIGR card.")
        tables: dict[str, Mapping[int, object]] = {"eigenvalues": results.eigenvalues, "eigenvectors": results.vectors}
        tables |= {"constraint forces": results.reactions, "participation factors": results.factors}
        for name, table in tables.items():
            if table and (odd := set(table) ^ set(self._numbers)):
                raise FileError(
                    f"the {name} do not cover the same modes as the other tables (mode {min(odd)}). "
                    "The file is damaged, or the deck selects modes for output: remove OMODES or MODESELECT."
                )
        eigenvalues = np.array([results.eigenvalues[mode] for mode in self._numbers])
        if not np.isfinite(eigenvalues).all():
            raise FileError("an eigenvalue is not finite: the file is damaged")
        if eigenvalues.min() <= max(_RIGID_EIGENVALUE, 1e-13 * eigenvalues.max()):
            raise FileError(
                f"mode {np.argmin(eigenvalues) + 1} is a rigid or loose motion ({eigenvalues.min():.3g} rad²/s²). "
                "Clamp the interface: add SPC = 1 and SPC1,1,123456,<grid> to the deck."
            )
        return eigenvalues

    def _modal_masses(self) -> Array:
        results = self._results
        if results.modal_masses:
            masses = np.array([results.modal_masses[mode] for mode in self._numbers])
            if not (masses > 0).all():
                raise FileError("a mode has no generalised mass. Add DISPLACEMENT = ALL, so that NASTRAN computes it.")
            return masses
        vectors = [np.abs(list(grids.values())) for grids in results.vectors.values()]
        if not vectors or all((np.abs(vector - 1) < 1e-6).any() for vector in vectors):
            raise FileError(
                "it has no generalised masses, and its modes are not known to be mass-normalised. "
                "Use the F06 file, or put MASS on the EIGR or EIGRL card and add DISPLACEMENT = ALL."
            )
        self._notes.append("the file has no generalised masses, so its modes are taken to be mass-normalised")
        return np.ones(len(self._numbers))

    def _rigid_mass(self) -> Array:
        results = self._results
        if results.weight is not None:
            mass = results.weight * self._weight_to_mass
        elif results.free_mass is not None:
            mass = results.free_mass
            self._notes.append("the mass at constrained grids is left out. Add PARAM,GRDPNT,0 to the deck to count it.")
        else:
            raise FileError("it has no weight table. Add PARAM,GRDPNT,<interface grid> to the bulk data.")
        if not np.isfinite(mass).all():
            raise FileError("the weight table holds numbers that are not finite: the file is damaged")
        return exact_rigid_mass(mass)

    def _placement(self, grid: int) -> tuple[Array, Array]:
        if (placement := self._results.deck.placement(grid)) is None:
            known = "GRID" in self._results.deck.cards
            raise FileError(
                f"there is no grid {grid}" if known else f"it does not say where grid {grid} is. {_GEOMETRY}"
            )
        return placement

    def _position(self, grid: int) -> Array:
        """Return where a grid, or for 0 the basic origin, is from the body's origin."""
        if grid == self._reference:
            return np.zeros(3)
        start, end = (self._placement(point)[0] if point else np.zeros(3) for point in (self._reference, grid))
        return end - start

    def _shapes(self, grid: int) -> Array:
        results = self._results
        turn = np.kron(np.eye(2), self._placement(grid)[1])
        if not all(grid in results.vectors.get(mode, {}) for mode in self._numbers):
            raise FileError(f"it lacks the motion of grid {grid}. Add DISPLACEMENT = ALL, or a set that has this grid.")
        shapes = np.array([results.vectors[mode][grid] for mode in self._numbers])
        return shapes if results.vectors_in_basic else shapes @ turn.T

    def _participation(self, eigenvalues: Array, norms: Array, mass: Array) -> Array:
        results = self._results
        if results.factors:
            factors = np.array([results.factors[mode] for mode in self._numbers]) * norms
            factors = factors @ rigid_motion(self._position(results.factor_reference))
            self._check_reference(factors, eigenvalues, norms, mass)
            return factors
        if results.reactions:
            return -self._reactions() / eigenvalues[:, None] / norms
        if (rebuilt := self._from_cards(norms, mass)) is not None:
            return rebuilt
        raise FileError(
            "it does not say how the modes load the interface. Add SPCFORCES = ALL to the case control, "
            "or MEFFMASS(ALL) = YES (for MYSTRAN, MPFACTOR = ALL)."
        )

    def _check_reference(self, factors: Array, eigenvalues: Array, norms: Array, mass: Array) -> None:
        """Compare the factors with whatever else in the file tells about which point they were taken."""
        results, scale, agree = self._results, _sizes(mass), True
        if results.reactions and "GRID" in results.deck.cards:
            difference = factors + self._reactions() / eigenvalues[:, None] / norms
            agree = bool((np.abs(difference) <= _SOURCES_AGREE * scale).all())
        if agree and results.free_mass is not None:
            motion = rigid_motion(self._position(results.factor_reference))
            constrained = (mass - motion.T @ results.free_mass @ motion) / np.outer(scale, scale)
            agree = bool(np.isfinite(constrained).all() and np.linalg.eigvalsh(constrained)[0] > -_PRINTED)
        if not agree:
            raise FileError(
                "the participation factors disagree with the constraint forces or with the weight table. "
                "Leave GRID out of the MEFFMASS command, and use SPCFORCES = ALL."
            )

    def _reactions(self) -> Array:
        """Return, for each mode, the sum of the constraint forces about the origin."""
        results = self._results
        tables = [results.reactions[mode] for mode in self._numbers]
        grids = sorted({grid for table in tables for grid, force in table.items() if force.any()})
        forces = {grid: np.array([table.get(grid, np.zeros(6)) for table in tables]) for grid in grids}
        if "GRID" not in results.deck.cards and len(grids) == 1 and grids[0] not in results.turned_grids:
            if self._reference == 0:
                self._notes.append(
                    f"the file has no geometry, so grid {grids[0]} is taken to be at the basic origin, with the basic "
                    "axes. Name the deck with the key bulk_data to have this checked."
                )
                return forces[grids[0]]
            if self._reference == grids[0]:
                self._notes.append(f"the file has no geometry, so grid {grids[0]} is taken to have the basic axes")
                return forces[grids[0]]
        total = np.zeros((len(tables), 6))
        for grid, force in forces.items():
            total += force @ np.kron(np.eye(2), self._placement(grid)[1]).T @ rigid_motion(self._position(grid))
        return total

    def _from_cards(self, norms: Array, mass: Array) -> Array | None:
        """Use the lumped masses of the cards, if they give NASTRAN's own weight table and generalised masses."""
        masses = lumped_masses(self._results.deck)
        if not all(grid in self._results.vectors.get(mode, {}) for mode in self._numbers for grid in masses):
            return None
        count = len(self._numbers)
        products = np.zeros((6 + count, 6 + count))
        for grid, lump in masses.items():
            motions = np.hstack([rigid_motion(self._position(grid)), (self._shapes(grid) / norms).T])
            products += motions.T @ lump @ motions * self._weight_to_mass
        scale = _sizes(mass)
        errors = ((products[:6, :6] - mass) / np.outer(scale, scale), products[6:, 6:] - np.eye(count))
        return products[6:, :6] if all((np.abs(error) <= _PRINTED).all() for error in errors) else None

    def _within_mass(self, participation: Array, mass: Array) -> Array:
        """Return the factors, scaled down where only rounding makes them carry more than the whole mass."""
        scale = _sizes(mass)
        values, axes = np.linalg.eigh(mass / np.outer(scale, scale))
        massive = values > 1e-12
        root = np.sqrt(values[massive])[:, None] * axes[:, massive].T * scale
        left, fractions, right = np.linalg.svd(
            participation / scale @ axes[:, massive] / np.sqrt(values[massive]), full_matrices=False
        )
        largest = float(fractions.max()) ** 2 if fractions.max() < 1e100 else np.inf
        if largest < _SUSPECT_FRACTION and not self._conversion_known and self._results.weight is not None:
            self._notes.append(
                f"the modes carry at most {largest:.2%} of the mass. If the deck has PARAM,WTMASS, which the file does "
                "not show, give it as weight_to_mass; if it has none, give 1."
            )
        if largest > 1 + 10 * _PRINTED:
            return participation
        return participation - left * np.maximum(fractions - np.sqrt(1 - _LEAST_RESIDUAL), 0) @ right @ root


def _sizes(mass: Array) -> Array:
    """Return the roots of the mass and of the inertias, none of which is taken as far below the largest."""
    diagonal = np.abs(np.diag(mass))
    return np.sqrt(nonzero(np.r_[diagonal[:3], np.maximum(diagonal[3:], 1e-6 * diagonal[3:].max())]))
