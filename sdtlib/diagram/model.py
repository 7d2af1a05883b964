"""A spacecraft with its control loop and its requirements: how it is made, checked and grouped into configurations."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeVar

import networkx as nx

from ..blocks.base import Block
from ..blocks.record import Record
from ..blocks.values import Scalar
from ..common.errors import InvalidValueError, ModelWarning, WiringError, unknown_name, within
from ..common.guard import entry_points
from ..lft.angles import check_compatible
from ..lft.core import Lft
from ..lft.expression import Expression, Parameter, Quantity, Tunable, by_name
from ..lft.lead import with_lead
from ..lft.system import UncertainSystem
from ..lft.variables import Variable
from .assembly import Assembler
from .comparison import same
from .conditions import check_blocks
from .configurations import SEPARATOR, check_configuration_name, shared_quantities
from .digest import digest
from .graphs import GraphReader, to_graph
from .hierarchy import Hierarchy, Level
from .linkage import Linkage
from .model_structure import StructureMethods
from .model_transfers import TransferMethods
from .requirement import WeightedTransfer
from .source import Source
from .structure import Structure
from .subsystem import with_parts
from .sums import Selection
from .wiring import Wiring

Value = TypeVar("Value")

SPARE_INPUT = "spare input"
"""A signal of `Model.with_requirements` that is wired to nothing. No user's name can have a space."""


@entry_points
class Model(TransferMethods, StructureMethods):
    """A block diagram, checked when it is made and never changed after. The arguments mirror a model file.

    `quantities` need only list the parameters and tunables that no block uses, but that a sum of signals names.

    Parameters
    ----------
    blocks
        The blocks, by name.
    connections
        Chains of ports that are joined, such as ``["hub.side", "array"]``.
    inputs
        The size of each signal that comes from outside.
    signals
        The sum of signals that drives each named signal or input of a block.
    requirements
        Each `Requirement`, by name.
    quantities
        Further parameters and tunables.
    constants
        Numbers and expressions that sums of signals may name as coefficients.
    name
        The title of reports.
    source
        The file and the lines from which the model was read, for error messages.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> mass = sdt.Parameter("mass", 100, percent=10)
    >>> model = sdt.Model(blocks={"hub": sdt.RigidBody(mass=mass, inertia=[8, 9, 10])})
    >>> model.system(inputs=["hub.force"], outputs=["hub.acceleration"]).repetitions
    {'mass': 3}
    """

    def __init__(
        self,
        blocks: Mapping[str, Block],
        connections: Sequence[Sequence[str]] = (),
        *,
        inputs: Mapping[str, int] | None = None,
        signals: Mapping[str, str | Sequence[str]] | None = None,
        requirements: Mapping[str, WeightedTransfer] | None = None,
        quantities: Iterable[Quantity] = (),
        constants: Mapping[str, Scalar] | None = None,
        name: str = "",
        source: Source | None = None,
    ) -> None:
        self.name = name
        self.configurations: Mapping[str, Model] = MappingProxyType({})
        self._owners: Mapping[str, tuple[Model, str]] = {}
        self.source = source or Source()
        with self.source.locating():
            self.blocks = _section("blocks", blocks, Block)
        self.source = with_parts(self.source, self.blocks)
        with self.source.locating():
            self.inputs = _section("inputs", inputs)
            self.signals = _section("signals", signals)
            self.requirements = _section("requirements", requirements, WeightedTransfer, "Requirement")
            records: list[Record] = [*self.blocks.values(), *self.requirements.values()]
            self.constants = _section("constants", constants, float | int | Expression, "number or an expression")
            named = [q for c in self.constants.values() if isinstance(c, Expression) for q in c.quantities.values()]
            used = [quantity for record in records for quantity in record.quantities()]
            self.quantities = MappingProxyType(by_name([*quantities, *named, *used]))
            for shared in self.constants.keys() & self.quantities.keys():
                raise InvalidValueError(f"{shared} is a parameter or a tunable already", ("constants", shared))
            coefficients = {**self.quantities, **self.constants}
            hierarchy = Hierarchy(Level("", self.blocks, connections, self.inputs, self.signals, coefficients))
            self._levels, self._linkage = hierarchy.levels, Linkage(hierarchy)
            self.connections = tuple(tuple(chain) for chain in connections)
            self._wiring = Wiring(hierarchy.levels, self._linkage)
            self._warn({})
            self._structure = Structure(self._linkage) if self._linkage.root else None
            self._assembler = Assembler(self._wiring, self._structure)
            self._gather_quantities()
            self._check_angles()
            self._assembler.transfer([], [])
            self._check_requirements()

    def _check_requirements(self) -> None:
        for name, requirement in self.requirements.items():
            with within("requirements", name):
                requirement.check_in(self)
            if requirement.inputs:
                self._weighted_ends(name)

    def with_requirements(self, requirements: Mapping[str, WeightedTransfer]) -> Model:
        """Return the same diagram with these requirements in the place of its own. Nothing is assembled again.

        Parameters
        ----------
        requirements
            Each `Requirement`, by name.
        """
        if self.configurations:
            raise InvalidValueError("each configuration has its own requirements. Take one of `configurations`.")
        model = copy.copy(self)
        model.requirements = _section("requirements", requirements, WeightedTransfer, "Requirement")
        used = [quantity for requirement in requirements.values() for quantity in requirement.quantities()]
        model.quantities = MappingProxyType(by_name([*self.quantities.values(), *used]))
        model._wiring = self._wiring.with_input(SPARE_INPUT)
        model._assembler = Assembler(model._wiring, self._structure, self._assembler)
        model._check_requirements()
        return model

    @staticmethod
    def from_configurations(
        configurations: Mapping[str, Model], *, name: str = "", source: Source | None = None
    ) -> Model:
        """Return one model of several that share their tunables, so that one controller is tuned and proven for all.

        Its `requirements` are those of all, with names such as ``full/overshoot``, and its `quantities` are those of
        all. Whatever needs one diagram, such as `system` or `modes`, takes the first; `configurations` has each.

        Parameters
        ----------
        configurations
            The model of each configuration, by name. Each has its own parameters, even if their names are the same.
        name
            The title of reports. By default, that of the first configuration.
        source
            The file and the lines from which the model was read, for error messages.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> def satellite(fuel):
        ...     return sdt.Model({"hub": sdt.RigidBody(mass=100 + fuel, inertia=[8, 9, 10])})
        >>> model = sdt.Model.from_configurations({"full": satellite(40), "empty": satellite(0)})
        >>> model.configurations["empty"].mass_properties().mass
        100.0
        """
        source = source or Source()
        with source.locating():
            models = _section("configurations", configurations, Model)
            if not models:
                raise InvalidValueError("there must be at least one", ("configurations",))
            for title, model in models.items():
                check_configuration_name(title)
                if model.configurations:
                    raise InvalidValueError("a configuration has none of its own", ("configurations", title))
            owners = {f"{t}{SEPARATOR}{key}": (each, key) for t, each in models.items() for key in each.requirements}
            whole = next(iter(models.values())).regrouped(models, owners)
        whole.name, whole.source = name or whole.name, source if source.file else whole.source
        return whole

    def regrouped(self, configurations: Mapping[str, Model], owners: Mapping[str, tuple[Model, str]]) -> Model:
        """Return this model with other configurations, whose requirements have names of the caller's choice.

        Parameters
        ----------
        configurations
            Plain models, by name.
        owners
            For the name of each requirement, what `owner` is to return.
        """
        whole = copy.copy(self)
        whole.configurations, whole._owners = MappingProxyType(dict(configurations)), dict(owners)
        whole.quantities = MappingProxyType(shared_quantities({t: m.quantities for t, m in configurations.items()}))
        whole.requirements = MappingProxyType({name: each.requirements[key] for name, (each, key) in owners.items()})
        return whole

    def owner(self, requirement: str) -> tuple[Model, str]:
        """Return the configuration that a requirement belongs to, and its name there. With none, that is this model.

        Parameters
        ----------
        requirement
            A key of `requirements`, such as ``full/overshoot``.
        """
        if requirement not in self.requirements:
            raise unknown_name("requirement", requirement, self.requirements)
        return self._owners.get(requirement, (self, requirement))

    def own(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """Return the values that name a quantity of this model. Another configuration may have further ones.

        Parameters
        ----------
        values
            Values of parameters and tunables by name.
        """
        return {name: value for name, value in values.items() if name in self.quantities}

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {name: quantity for name, quantity in self.quantities.items() if isinstance(quantity, Parameter)}

    @property
    def tunables(self) -> dict[str, Tunable]:
        return {name: quantity for name, quantity in self.quantities.items() if isinstance(quantity, Tunable)}

    @property
    def root(self) -> str | None:
        """The name of the block from which the chains of connections start; None if there are only signals."""
        return self._linkage.root

    @property
    def linkage(self) -> Linkage:
        """The equations of the mechanical blocks and which of their ports are joined, in an internal form."""
        return self._linkage

    @property
    def digest(self) -> str:
        """The SHA-256 of the blocks, wiring, quantities and requirements, as this version of sdtlib holds them."""
        if self.configurations:
            return digest({name: model.digest for name, model in self.configurations.items()})
        sections = [self.blocks, self.connections, self.inputs, self.signals, self.quantities, self.requirements]
        return digest([*sections, self.constants] if self.constants else sections)

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A new graph of the blocks, inputs and named signals, which `from_graph` takes back, edited or not.

        A node has its `block`, or None, and an input has its `channels`. An edge has the `kind` "mechanical" or
        "signal", and names its ports or signals as `source` and `target`. A signal's `terms` are its coefficient, its
        subscript, and its place from 1 in a stack, or 0 if there is none. Subsystems are opened: what is inside them
        has names such as ``wheels.rotor``. ``graph.graph`` holds the name, requirements, constants and configurations.
        """
        if self.configurations:
            graph = next(iter(self.configurations.values())).graph
            graph.graph |= {"name": self.name, "configurations": {t: m.graph for t, m in self.configurations.items()}}
            return graph
        others: dict[str, Mapping[str, Any]] = {"requirements": self.requirements, "constants": self.constants}
        graph = to_graph(self._levels, self._linkage, self._wiring, others)
        graph.name = self.name
        return graph

    @staticmethod
    def from_graph(
        graph: nx.DiGraph,
        *,
        inputs: Mapping[str, int] | None = None,
        signals: Mapping[str, str | Sequence[str]] | None = None,
        requirements: Mapping[str, WeightedTransfer] | None = None,
        quantities: Iterable[Quantity] = (),
        constants: Mapping[str, Scalar] | None = None,
        name: str | None = None,
    ) -> Model:
        """Return the model that a networkx graph describes. Each section that is given takes the place of the graph's.

        Parameters
        ----------
        graph
            A `DiGraph` or a `MultiDiGraph` like `Model.graph`. An edge needs no attributes if it is a joint between
            bare block names, or a plain signal. A port may be named without its block: ``source="side"``.
        inputs
            The size of each signal that comes from outside.
        signals
            The sum of signals that drives each named signal or input of a block.
        requirements
            Each `Requirement`, by name.
        quantities
            Further parameters and tunables.
        constants
            Numbers and expressions that sums of signals may name as coefficients.
        name
            The title of reports.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> graph = sdt.load("starter").graph
        >>> graph.add_node("camera", block=sdt.RigidBody(mass=30, inertia=[1, 1, 1]))
        >>> _ = graph.add_edge("hub", "camera")
        >>> sdt.Model.from_graph(graph).mass_properties().mass - sdt.load("starter").mass_properties().mass
        30.0
        """
        reader = GraphReader(graph)
        given: dict[str, Any] = {
            "inputs": inputs,
            "signals": signals,
            "requirements": requirements,
            "constants": constants,
        }
        title = graph.graph.get("name", "") if name is None else name
        if graphs := graph.graph.get("configurations"):
            models = {}
            for key, each in graphs.items():
                with within("configurations", key):
                    models[key] = Model.from_graph(each)
            whole = Model.from_configurations(models, name=title)
            is_new = [section is not None and not same(section, getattr(whole, key)) for key, section in given.items()]
            if any(is_new) or not reader.is_unedited() or any(whole.quantities.get(q.name) != q for q in quantities):
                raise WiringError(
                    "the model has configurations, so a change must say to which it applies. Make it in the graphs "
                    "of graph.graph['configurations'], one for each."
                )
            return whole
        sections = reader.sections
        sections |= {key: _section(key, entry) for key, entry in given.items() if entry is not None}
        reader.check_nodes(sections["inputs"], sections["signals"])
        model = Model(**sections, quantities=[*reader.quantities(sections), *quantities], name=title)
        reader.check_edges(model._wiring)
        return model

    def check(self, /, **values: float) -> None:
        """Check that the blocks are physical over all parameter ranges, with the named quantities at these values.

        Parameters
        ----------
        values
            Values of parameters and tunables by name, in SI. The other parameters keep their ranges.
        """
        held = self._checked(values)
        for model in self.configurations.values() or [self]:
            model._warn(model.own(held))

    def _warn(self, values: Mapping[str, float]) -> None:
        with self.source.locating():
            for cause, place in check_blocks(self._linkage.blocks, values):
                warnings.warn(ModelWarning(cause, place, self.source.locate(place)), stacklevel=3)

    def requirement_system(self, name: str) -> UncertainSystem:
        """Return the scaled transfer whose norm the requirement `name` is about, with the stand-ins of `system`.

        Parameters
        ----------
        name
            A key of `requirements`.
        """
        if self.configurations:
            model, name = self.owner(name)
            return model.requirement_system(name)
        if (other := self.requirements[self.owner(name)[1]].other_transfer(self)) is not None:
            return UncertainSystem(other, quantities=self.quantities.values())
        inputs, outputs, after, before = self._weighted_ends(name)
        self._warn_of_stand_ins()
        with self.source.locating(), within("requirements", name):
            lft = after @ self._assembler.transfer(inputs, outputs) @ before
            lft = with_lead(lft, self.requirements[name]._lead(), lft.shape[0])
            columns, rows = self._labels(inputs), self._labels(outputs)
            if lft.shape != (len(rows), len(columns)):  # A weight adds several channels up.
                return UncertainSystem(lft, quantities=self.quantities.values())
            return UncertainSystem(lft, columns, rows, self.quantities.values())

    def __repr__(self) -> str:
        counts = {
            "blocks": self.blocks,
            "parameters": self.parameters,
            "tunables": self.tunables,
            "requirements": self.requirements,
        } | ({"configurations": self.configurations} if self.configurations else {})
        return f"<Model {self.name!r}: {', '.join(f'{len(items)} {kind}' for kind, items in counts.items())}>"

    def _gather_quantities(self) -> None:
        """Add those that blocks make for their channels, such as uncertain dynamics."""
        for place, lft in self._assembler.parts():
            with within(*place):
                found = [variable.quantity for variable in lft.variables]
                self.quantities = MappingProxyType(by_name([*self.quantities.values(), *found]))

    def _check_angles(self) -> None:
        """Name the block at which a parameter is first used in two ways that cannot be combined."""
        used: dict[Variable, None] = {}
        for place, lft in self._assembler.parts():
            used |= dict.fromkeys(lft.variables)
            with within(*place):
                check_compatible(used)

    def _units(self, selections: Sequence[Selection]) -> list[str | None]:
        """Return the unit of each channel. Only those of ports are known."""
        pairs = [(self._wiring.terminal(each.signal), self._wiring.channels(each)) for each in selections]
        return [terminal.unit(index) if terminal else None for terminal, channels in pairs for index in channels]

    def _weighted_ends(self, name: str) -> tuple[list[Selection], list[Selection], Lft, Lft]:
        if name not in self.requirements:
            raise unknown_name("requirement", name, self.requirements)
        requirement = self.requirements[name]
        with within("requirements", name, "from"):
            inputs = self._select(requirement.inputs)
        with within("requirements", name, "to"):
            outputs = self._select(requirement.outputs)
        with within("requirements", name):
            requirement.check_units(self._units(outputs), self._units(inputs))
            after, before = requirement.weights(len(self._labels(outputs)), len(self._labels(inputs)))
        return inputs, outputs, after, before


def _section(title: str, given: Mapping[str, Any] | None, kind: Any = object, called: str = "") -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InvalidValueError("this must be a mapping from names to entries", (title,))
    for name, entry in (given or {}).items():
        if not isinstance(entry, kind):
            raise InvalidValueError(f"this must be a {called or kind.__name__}, not {entry!r}", (title, name))
    return MappingProxyType(dict(given or {}))
