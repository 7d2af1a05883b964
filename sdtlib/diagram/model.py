"""A spacecraft with its control loop and its requirements."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeVar

import networkx as nx
import sympy

from ..blocks.base import ORIGIN, Block, SignalBlock, read_signals
from ..blocks.record import Record
from ..blocks.true_form import Sampling
from ..blocks.values import Scalar
from ..common.display import Reportable
from ..common.errors import InvalidValueError, ModelWarning, StandInWarning, WiringError, unknown_name, within
from ..common.guard import entry_points
from ..lft.angles import check_compatible
from ..lft.core import Lft
from ..lft.expression import Dynamics, Expression, Parameter, Quantity, Tunable, by_name
from ..lft.lead import with_lead
from ..lft.system import UncertainSystem
from ..lft.variables import STATE, Variable
from .assembly import Assembler
from .bookkeeping import drop_unread
from .comparison import same
from .conditions import check_blocks
from .configurations import SEPARATOR, check_configuration_name, shared_quantities
from .controller import Controller, Rule, take_controller
from .digest import digest
from .geometry import PlacedBlock, mode_shape, place_blocks
from .graphs import GraphReader, to_graph
from .hierarchy import Hierarchy, Level
from .linkage import Linkage
from .properties import FreeMode, MassProperties, free_modes
from .requirement import WeightedTransfer
from .signal_path import SignalPath
from .signal_units import possible_units
from .source import Source
from .structure import Structure
from .subsystem import INPUT, OUTPUT, with_parts
from .sums import Selection
from .symbolic_forms import SymbolicModel, symbolic_lft, written
from .wiring import Wiring

Value = TypeVar("Value")

SPARE_INPUT = "spare input"
"""A signal of `Model.with_requirements` that is wired to nothing. No user's name can have a space."""


@entry_points
class Model(Reportable):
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

    def system(self, inputs: str | Sequence[str], outputs: str | Sequence[str]) -> UncertainSystem:
        """Return the transfer between signals of the whole diagram, with its loops closed.

        Any signal can be an input, which then adds to what drives it. A subscript picks channels: ``"torque[1]"``.
        A delay is its Padé form here, and a sampled controller a continuous stand-in, with a warning.

        Parameters
        ----------
        inputs
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        outputs
            Likewise.
        """
        self._warn_of_stand_ins()
        return self._system(self._select(inputs), self._select(outputs))

    def _warn_of_stand_ins(self) -> None:
        if names := [name for name, block in self.signal_blocks.items() if isinstance(block.true_form(), Sampling)]:
            cause = (
                f"this system has a continuous stand-in for {', '.join(names)}. Only verify proves the sampled loop."
            )
            warnings.warn(StandInWarning(cause), stacklevel=4)

    def channels(self, signals: str | Sequence[str]) -> list[str]:
        """Return the full name of each channel of these signals, as `system` labels them.

        Parameters
        ----------
        signals
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        """
        return self._labels(self._select(signals))

    def units(self, signals: str | Sequence[str]) -> list[list[str]]:
        """Return for each channel of these signals the SI units that the wiring suggests: mostly one, or none.

        Parameters
        ----------
        signals
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        """
        return [units for selection in self._select(signals) for units in possible_units(self._wiring, selection)]

    @property
    def signal_blocks(self) -> dict[str, SignalBlock]:
        """Every signal block by its path, such as ``wheels.limit`` for one inside a subsystem."""
        return {name: driver.block for name, driver in self._wiring.drivers.items() if driver.block}

    def system_without(
        self, blocks: str | Sequence[str], inputs: str | Sequence[str] = (), outputs: str | Sequence[str] = ()
    ) -> UncertainSystem:
        """Return `system` with the named `signal_blocks` cut out.

        What they read follows `outputs`, as ``name.input[i]``, and what they wrote follows `inputs`, as
        ``name.output[i]``, both in the order of `blocks`. So `lft` with the blocks on a diagonal puts them back.

        Parameters
        ----------
        blocks
            The names of the blocks to cut out.
        inputs
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        outputs
            Likewise.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> blocks = {"clip": sdt.Saturation(input="r - y", limit=1), "y": sdt.Transfer(input="clip", value="1/s")}
        >>> cut = sdt.Model(blocks, inputs={"r": 1}).system_without("clip", "r", "y")
        >>> cut.input_labels, cut.output_labels
        (['r[0]', 'clip.output[0]'], ['y[0]', 'clip.input[0]'])
        """
        names, known = list(read_signals(blocks) if blocks else ()), self.signal_blocks
        for name in names:
            if name not in known:
                raise unknown_name("signal block", name, known)
            if names.count(name) > 1:
                raise WiringError(f"{name} is named twice among the blocks to cut out")
        sources, targets = (self._select(end) if end else [] for end in (inputs, outputs))
        wiring = self._wiring.without(names)
        written, read = [Selection(name) for name in names], [Selection(f"{name}.{INPUT}") for name in names]
        with self.source.locating():
            assembler = Assembler(wiring, self._structure, self._assembler)
            lft = assembler.transfer([*sources, *written], [*targets, *read])
        columns = [f"{name}.{OUTPUT}[{index}]" for name in names for index in range(wiring.size(name))]
        rows = [f"{signal}[{index}]" for signal, _ in read for index in range(wiring.size(signal))]
        labels = self._labels(sources) + columns, self._labels(targets) + rows
        return UncertainSystem(lft, *labels, self.quantities.values())

    def controller(
        self,
        inputs: str | Sequence[str] = (),
        outputs: str | Sequence[str] = (),
        values: Mapping[str, Any] | None = None,
        *,
        block: str | None = None,
        method: str | None = None,
        period: float | str | None = None,
        prewarp: float | str | None = None,
        linear: str | Sequence[str] = (),
    ) -> Controller:
        """Return the signal blocks and sums between `inputs` and `outputs` as one controller, with the loop open.

        It is continuous if they are, and discrete if they are sampled blocks of one period and static gains.
        Continuous blocks are sampled only by a `method` that is given here.

        Parameters
        ----------
        inputs
            The signals that the controller reads. Each takes the place of what drives it in the model.
        outputs
            The signals that it gives.
        values
            Values of tunables and parameters by name, such as the `values` of a tuning. The others stay nominal.
        block
            In the place of `inputs` and `outputs`: one block, from its summed input to its output.
        method
            The rule that samples continuous blocks: "tustin", "zoh", "matched" or "backward".
        period
            Their period in seconds, if no sampled block sets it.
        prewarp
            The frequency in rad/s at which Tustin's rule is exact for them.
        linear
            Saturations, dead zones, delays and sampled blocks to take in their linear, continuous form.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> law = sdt.SampledController(input="r - y", value=sdt.Tunable("Ki", 1) / sdt.s, period=0.1)
        >>> model = sdt.Model({"law": law, "y": sdt.Transfer(input="law", value="1/(s + 1)")}, inputs={"r": 1})
        >>> controller = model.controller(["r", "y"], "law", {"Ki": 4})
        >>> controller.period, controller.system.D
        (0.1, array([[ 0.2, -0.2]]))
        """
        if bool(inputs) != bool(outputs) or bool(inputs) == (block is not None):
            raise InvalidValueError("give either a block, or both inputs and outputs")
        if not isinstance(values, Mapping | None):
            raise InvalidValueError("this must be a mapping from names to values", ("values",))
        given, rule = self._checked(values or {}), Rule.read(method, period, prewarp)
        kept, known = read_signals(linear) if linear else (), list(self.signal_blocks)
        for name in kept:
            if name not in known:
                raise unknown_name("signal block", name, known, ("linear",))
        if block is not None:
            known += [name.removesuffix(f".{INPUT}") for name in self._wiring.names if name.endswith(f".{INPUT}")]
            if block not in known:
                raise unknown_name("signal block", block, known)
            inputs, outputs = f"{block}.{INPUT}", block
        held = {name: quantity.nominal for name, quantity in self.quantities.items()} | given
        with self.source.locating():
            return take_controller(SignalPath(self._wiring, inputs, outputs), held, list(given), rule, kept, self.name)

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

    def structure(self, inputs: str | Sequence[str] = (), outputs: str | Sequence[str] = ()) -> UncertainSystem:
        """Return a transfer of the structure alone, with no control loop.

        By default it goes from the wrench on the root's origin to the acceleration there, in the directions that
        have one: a structure with all its mass on a line has none about that line.

        Parameters
        ----------
        inputs
            Loads on ports, such as ``"hub.torque"``, or inputs of mechanical blocks.
        outputs
            Motions of ports, such as ``"hub.attitude"``, or outputs of mechanical blocks.
        """
        structure = self._require_structure()
        origin, axes = f"{structure.linkage.root}.{ORIGIN}", structure.determinate_axes()
        wiring = Wiring([], self._linkage)
        sources, targets = (
            [wiring.select(text) for text in (read_signals(end) if end else [f"{origin}.{kind}[{i}]" for i in axes])]
            for end, kind in ((inputs, "wrench"), (outputs, "acceleration"))
        )
        return self._system(sources, targets, Assembler(wiring, self._structure))

    def mass_properties(self, /, **values: float) -> MassProperties:
        """Return those of the whole structure taken as rigid, with joints and rotors locked and the ground left out.

        Quantities that are not named stay nominal.

        Parameters
        ----------
        values
            Values of parameters and tunables by name, in SI. The others stay nominal.
        """
        return MassProperties.of(self._require_structure().rigid_mass().fix(self._checked(values)).nominal)

    def modes(self, /, **values: float) -> list[FreeMode]:
        """Return the modes of the structure with no control loop, lowest first. Free motions are left out.

        Parameters
        ----------
        values
            Values of parameters and tunables by name, in SI. The others stay nominal.
        """
        dynamics = self._require_structure().dynamics((), ())
        lft = drop_unread(dynamics.lft.fix(self._checked(values)), dynamics.drifting)[0]
        return free_modes(lft.opened(STATE).nominal[: lft.states, : lft.states])

    def placements(self, values: Mapping[str, float] | None = None, mode: int | None = None) -> dict[str, PlacedBlock]:
        """Return where each mechanical block and its ports are, and how they move in a `mode`, counted from 1.

        Parameters
        ----------
        values
            Values of parameters and tunables by name, in SI. The others stay nominal.
        mode
            The number of a mode, or None for the structure at rest.
        """
        structure, held, shape = self._require_structure(), self._checked(values or {}), None
        if mode is not None:
            modes = self.modes(**held)
            if mode not in range(1, len(modes) + 1):
                raise InvalidValueError(f"there is no mode {mode!r}: the structure has {len(modes)}, counted from 1")
            shape = mode_shape(structure, held, modes, mode - 1)
        return place_blocks(structure, held, shape)

    @property
    def coordinates(self) -> list[str]:
        """The names of the structure's independent coordinates, in the order of `symbolic`."""
        kinematics = self._require_structure().kinematics
        return [kinematics.label(index) for index in kinematics.independent]

    def symbolic(self, ports: str | Sequence[str] = ()) -> SymbolicModel:
        """Return the structure's mass, damping and stiffness matrices, and the structure of its Δ, in SymPy.

        Parameters
        ----------
        ports
            Ports, such as ``"hub.side"``, whose displacements are to be given too.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> mount = sdt.SpringDamper(stiffness=[sdt.Parameter("k", 9, percent=5)] * 6)
        >>> blocks = {"mount": mount, "hub": sdt.RigidBody(mass=1, inertia=[1, 1, 1])}
        >>> sdt.Model(blocks, [["ground", "mount", "hub"]]).symbolic().stiffness[0, 0]
        k
        """
        structure = self._require_structure()
        names = read_signals(ports) if ports else ()
        moved = {name: written(structure.displacement(self._linkage.port(name))) for name in names}
        stiffness, damping = map(written, structure.restoring_matrices())
        lft = symbolic_lft(self.structure())
        return SymbolicModel(tuple(self.coordinates), self.symbolic_mass_matrix(), damping, stiffness, moved, lft)

    def symbolic_mass_matrix(self) -> sympy.Matrix | sympy.MatrixExpr:
        """Return the mass matrix of `symbolic` alone.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> hub = sdt.RigidBody(mass=sdt.Parameter("m", 9, percent=5), inertia=[1, 2, 3], center_of_mass=[2, 0, 0])
        >>> sdt.Model({"hub": hub}).symbolic_mass_matrix()[5, 5]
        4*m + 3
        """
        return written(self._require_structure().mass_matrix())

    def symbolic_transfer(
        self, inputs: str | Sequence[str], outputs: str | Sequence[str]
    ) -> sympy.Matrix | sympy.MatrixExpr:
        """Return `system` in SymPy, as a function of s, its parameters and its tunables.

        It is written out entry by entry if none has over 16 states and repetitions. Otherwise it stays in the factored
        form of `SymbolicLft.transfer`.

        Parameters
        ----------
        inputs
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        outputs
            Likewise.
        """
        return written(self.system(inputs, outputs).realization)

    def __repr__(self) -> str:
        counts = {
            "blocks": self.blocks,
            "parameters": self.parameters,
            "tunables": self.tunables,
            "requirements": self.requirements,
        } | ({"configurations": self.configurations} if self.configurations else {})
        return f"<Model {self.name!r}: {', '.join(f'{len(items)} {kind}' for kind, items in counts.items())}>"

    def _checked(self, values: Mapping[str, float]) -> dict[str, float]:
        for name in values.keys() - self.quantities.keys():
            raise unknown_name("parameter or tunable", name, self.quantities)
        for name in values:
            if isinstance(self.quantities[name], Dynamics):
                raise InvalidValueError(
                    f"{name} is uncertain dynamics, and only a parameter or tunable can be set here"
                )
        return {name: self.quantities[name].read(value) for name, value in values.items()}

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

    def _require_structure(self) -> Structure:
        if self._structure is None:
            raise WiringError("the model has only signal blocks, and no structure")
        return self._structure

    def _select(self, texts: str | Sequence[str]) -> list[Selection]:
        selections = [self._wiring.select(text) for text in read_signals(texts)]
        self._labels(selections)
        return selections

    def _labels(self, selections: Sequence[Selection]) -> list[str]:
        return [f"{s.signal}[{index}]" for s in selections for index in self._wiring.channels(s)]

    def _units(self, selections: Sequence[Selection]) -> list[str | None]:
        """Return the unit of each channel. Only those of ports are known."""
        pairs = [(self._wiring.terminal(each.signal), self._wiring.channels(each)) for each in selections]
        return [terminal.unit(index) if terminal else None for terminal, channels in pairs for index in channels]

    def _system(
        self, inputs: Sequence[Selection], outputs: Sequence[Selection], assembler: Assembler | None = None
    ) -> UncertainSystem:
        with self.source.locating():
            lft = (assembler or self._assembler).transfer(inputs, outputs)
        return UncertainSystem(lft, self._labels(inputs), self._labels(outputs), self.quantities.values())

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
