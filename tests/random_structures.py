"""Random trees of bodies, each with its mass, damping and stiffness matrices written in world axes, with no LFT."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import sdtlib as sdt
from sdtlib.blocks.base import BLOCK_TYPES

WIDTH = 80


class Frame(NamedTuple):
    """A frame's axes and position, and its displacement in world axes for each coordinate."""

    axes: np.ndarray
    position: np.ndarray
    motion: np.ndarray

    def moved(self, offset):
        arm = self.axes @ offset
        linear = self.motion[:3] + np.cross(self.motion[3:].T, arm).T
        return Frame(self.axes, self.position + arm, np.vstack([linear, self.motion[3:]]))

    def turned(self, axes):
        return self._replace(axes=self.axes @ axes)

    def released(self, local):
        return self._replace(motion=self.motion + np.kron(np.eye(2), self.axes) @ local)

    @property
    def local(self):
        return np.kron(np.eye(2), self.axes.T) @ self.motion


def response(system, point):
    """Evaluate a python-control system at a complex point."""
    return system.C @ np.linalg.solve(point * np.eye(system.nstates) - system.A, system.B) + system.D


def assert_close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


class RandomTree:
    """`blocks` and `connections` describe the tree; the matrices hold at the parameter values `values`."""

    def __init__(self, seed, bodies=4, links=("dcm", "rotation"), leaves=("flexible_appendage",), uncertain=0.25):
        self.random, self.uncertain = np.random.default_rng(seed), uncertain
        self.blocks, self.connections, self.values, self.frames, self.points = {}, [], {}, {}, []
        self.mass, self.damping, self.stiffness = np.zeros((3, WIDTH, WIDTH))
        self.count = 6
        self._rigid_body(Frame(np.eye(3), np.zeros(3), np.eye(6, WIDTH)), "origin")
        for index in range(1, bodies):
            chain = [str(self.random.choice([port for port in self.frames if port.startswith("rigid")]))]
            frame = self.frames[chain[0]]
            for kind in self.random.permutation(links)[:2]:
                sign = self.random.choice([1, -1])
                name, frame = getattr(self, f"_{kind}")(frame, sign)
                chain.append(name if sign > 0 else f"{name}.tip")
            if index % 2:
                chain.append(self._rigid_body(frame, self.random.choice(["origin", "A", "B"])))
            else:
                chain.append(getattr(self, f"_{self.random.choice(leaves)}")(frame))
            self.connections.append(chain)

    def model(self):
        return sdt.Model(self.blocks, self.connections)

    def compliance(self, outputs, inputs, point):
        """Return the displacements of the ports `outputs` for unit wrenches on the ports `inputs`."""
        kept = slice(self.count)
        left, right = (np.vstack([self.frames[port].local[:, kept] for port in ports]) for ports in (outputs, inputs))
        return left @ np.linalg.solve(
            (point**2 * self.mass + point * self.damping + self.stiffness)[kept, kept], right.T
        )

    def _value(self, nominal, spread):
        """Return a number or a parameter, and the value that it takes."""
        if self.random.random() > self.uncertain:
            return float(nominal), float(nominal)
        name = f"p{len(self.values)}"
        bounds = (nominal - spread, nominal + 0.7 * spread)
        self.values[name] = self.random.uniform(*bounds)
        return sdt.Parameter(name, nominal, range=bounds), self.values[name]

    def _vector(self, nominal, spread):
        given, taken = zip(*(self._value(entry, spread) for entry in nominal), strict=True)
        return list(given), np.array(taken)

    def _position(self):
        given, taken = self._value(self.random.uniform(-1, 1), 0.1)
        rest, shift = self.random.uniform(-1, 1, 2), self.random.integers(3)
        return list(np.roll(np.array([given, *rest], object), shift)), np.roll([taken, *rest], shift)

    def _add(self, kind, **fields):
        name = f"{kind}_{len(self.blocks)}"
        self.blocks[name] = BLOCK_TYPES[kind](**fields)
        return name

    def _coordinates(self, count):
        self.count += count
        return np.eye(WIDTH)[self.count - count : self.count]

    def _weigh(self, center, mass, inertia):
        self.mass += (
            center.local.T
            @ np.block([[mass * np.eye(3), np.zeros((3, 3))], [np.zeros((3, 3)), inertia]])
            @ center.local
        )
        self.points.append((mass, center.position, center.axes @ inertia @ center.axes.T))

    def _body_fields(self, origin):
        mass, mass_value = self._value(self.random.uniform(20, 60), 5)
        center, center_value = self._position()
        axes = Rotation.random(random_state=self.random).as_matrix()
        inertia = axes @ np.diag(self.random.uniform(10, 15, 3)) @ axes.T
        inertia = (inertia + inertia.T) / 2
        given = inertia.astype(object)
        given[0, 0], inertia[0, 0] = self._value(inertia[0, 0], 1)
        self._weigh(origin.moved(center_value), mass_value, inertia)
        return {"mass": mass, "inertia": given.tolist(), "center_of_mass": center}

    def _rigid_body(self, frame, entry):
        ports = {"origin": ([0, 0, 0], np.zeros(3)), "A": self._position(), "B": self._position()}
        origin = frame.moved(-ports[entry][1])
        name = self._add("rigid_body", **self._body_fields(origin), ports={key: port[0] for key, port in ports.items()})
        self.frames |= {f"{name}.{key}": origin.moved(port[1]) for key, port in ports.items()}
        return f"{name}.{entry}"

    def _flexible_appendage(self, frame):
        modes = []
        for coordinate in self._coordinates(2):
            frequency, frequency_value = self._value(self.random.uniform(3, 30), 1)
            factors = self.random.uniform(-0.6, 0.6, 6)
            modes.append({"frequency": frequency, "damping": 0.01, "participation": factors})
            coupling, square = np.outer(coordinate, factors @ frame.local), np.outer(coordinate, coordinate)
            self.mass += square + coupling + coupling.T
            self.damping += 0.02 * frequency_value * square
            self.stiffness += frequency_value**2 * square
        name = self._add("flexible_appendage", **self._body_fields(frame), modes=modes)
        self.frames[f"{name}.origin"] = frame
        return name

    def _reaction_wheel(self, frame):
        speed, speed_value = self._value(self.random.uniform(-100, 100), 50)
        rotor = frame.released(np.eye(6)[:, 5:] @ self._coordinates(1))
        self._weigh(rotor, 5.0, np.diag([0.3, 0.3, 0.5]))
        turn = rotor.motion[3:]
        self.damping += turn.T @ np.cross(turn.T, 0.5 * speed_value * frame.axes[:, 2]).T
        name = self._add("reaction_wheel", mass=5, inertia=[0.3, 0.5], speed=speed)
        self.frames[f"{name}.origin"] = frame
        return name

    def _dcm(self, frame, sign):
        axes = Rotation.random(random_state=self.random).as_matrix()
        return self._add("dcm", matrix=axes), frame.turned(axes if sign > 0 else axes.T)

    def _turn(self, frame, sign):
        axis = self.random.normal(size=3)
        angle, angle_value = self._value(self.random.uniform(-3, 3), 2.5)
        unit = axis / np.linalg.norm(axis)
        return axis, unit, angle, frame.turned(Rotation.from_rotvec(sign * angle_value * unit).as_matrix())

    def _rotation(self, frame, sign):
        axis, _, angle, frame = self._turn(frame, sign)
        return self._add("rotation", axis=axis, angle=angle), frame

    def _springs(self, count):
        coordinates = self._coordinates(count)
        stiffness, stiffness_values = self._vector(self.random.uniform(1e3, 1e4, count), 300)
        damping = self.random.uniform(1, 10, count)
        self.stiffness += coordinates.T @ np.diag(stiffness_values) @ coordinates
        self.damping += coordinates.T @ np.diag(damping) @ coordinates
        return coordinates, stiffness, damping

    def _revolute_joint(self, frame, sign):
        axis, unit, angle, frame = self._turn(frame, sign)
        coordinates, stiffness, damping = self._springs(1)
        name = self._add("revolute_joint", axis=axis, angle=angle, stiffness=stiffness[0], damping=damping[0])
        return name, frame.released(np.r_[0, 0, 0, unit][:, None] @ coordinates)

    def _spring_damper(self, frame, sign):
        coordinates, stiffness, damping = self._springs(6)
        return self._add("spring_damper", stiffness=stiffness, damping=damping), frame.released(coordinates)
