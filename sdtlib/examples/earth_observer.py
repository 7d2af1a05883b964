"""The environmental torques on the model `earth_observer`: the four of the LPV paper's section 3.1.

The altitude, the inclination and the period are the paper's. What is marked "stand-in" is not given there.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..io.model_file import load
from ..numerics.linear import Array

PERIOD, ALTITUDE, INCLINATION = 102 * 60.0, 817e3, math.radians(99)
EARTH_RADIUS = 6378e3
EQUATORIAL_FIELD = 3.0e-5
"""The field of the Earth's dipole on the ground at the equator, in T."""
SOLAR_PRESSURE = 4.54e-6
"""The pressure of sunlight on a black surface, in Pa: 1361 W/m² over the speed of light."""
SUN_ELEVATION = math.radians(30)
"""A stand-in for the angle between the Sun and the plane of the orbit."""
DENSITY, DENSITY_SWING, DRAG_COEFFICIENT = 5e-14, 0.5, 2.2
"""Stand-ins: the air's mean density in kg/m³, and the share by which it is higher at noon and lower at midnight."""
DIPOLE = np.array([6.0, 4.0, 8.0])
"""A stand-in for the satellite's magnetic moment, in A m²."""
ARRAY_AREA, ARRAY_CENTER = 27.0, np.array([0, 6.2, 0])
HUB_AREA, HUB_CENTER = 9.0, np.array([0.2, 0, -0.1])
"""Stand-ins, in m² and m. The array is a black plate, and the hub shows the same area in every direction."""
_FORWARD, _, _NADIR = np.eye(3)


@entry_point
def earth_observer_torques(times: Any) -> dict[str, Array]:
    """Return the "aerodynamic", "gravitational", "magnetic" and "solar" torques on `earth_observer`, in N m.

    Each has a row for each time, in the hub's axes: x along the velocity, and z to nadir. They are taken about the
    nominal centre of mass. The areas, the air, the magnetic moment and the Sun's elevation are stand-ins.

    Parameters
    ----------
    times
        Seconds after local noon, when the array's angle `theta` is 0. It grows by one turn in 102 minutes.

    Examples
    --------
    >>> torques = earth_observer_torques([0, 51 * 60])  # At noon, and in the Earth's shadow.
    >>> (1e3 * abs(torques["solar"][:, 0])).round(2).tolist()
    [0.53, 0.0]
    """
    try:
        times = np.array(times, ndmin=1).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        times = np.array([math.nan])
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InvalidValueError("the times must be a list of finite numbers, in seconds")
    rate, radius = 2 * math.pi / PERIOD, EARTH_RADIUS + ALTITUDE
    sine, cosine, one = np.sin(rate * times), np.cos(rate * times), np.ones(len(times))

    # The array turns about a line through its centre of mass, so the inertia has only a term in twice the angle.
    model = load("earth_observer")
    start, eighth, quarter = (model.mass_properties(theta=angle) for angle in (0, math.pi / 4, math.pi / 2))
    mean = (start.inertia + quarter.inertia) / 2
    inertias = mean + np.multiply.outer(cosine**2 - sine**2, start.inertia - mean)
    inertias += np.multiply.outer(2 * sine * cosine, eighth.inertia - mean)
    normal = np.column_stack([sine, 0 * one, cosine])

    def of_stream(pressure: Array, source: Array) -> Array:
        """Return the torque of a stream that comes from the direction `source`, and is stopped by the surfaces."""
        shown = ARRAY_AREA * np.abs(np.sum(normal * source, axis=1))
        moment = np.outer(shown, ARRAY_CENTER - start.center_of_mass) + HUB_AREA * (HUB_CENTER - start.center_of_mass)
        return np.asarray(np.cross(moment, -pressure[:, None] * source))

    sun = -math.cos(SUN_ELEVATION) * normal + [0, math.sin(SUN_ELEVATION), 0]
    is_lit = sun @ _NADIR < math.sqrt(1 - (EARTH_RADIUS / radius) ** 2)
    drag = DRAG_COEFFICIENT * DENSITY * (1 + DENSITY_SWING * cosine) * (rate * radius) ** 2 / 2
    # The dipole lies along the Earth's axis, and the satellite crosses the equator northwards at noon.
    field = np.column_stack([cosine, -one / math.tan(INCLINATION), 2 * sine])
    field *= math.sin(INCLINATION) * EQUATORIAL_FIELD * (EARTH_RADIUS / radius) ** 3
    return {
        "aerodynamic": of_stream(drag, np.outer(one, _FORWARD)),
        "gravitational": 3 * rate**2 * np.cross(_NADIR, inertias @ _NADIR),
        "magnetic": np.cross(DIPOLE, field),
        "solar": of_stream(SOLAR_PRESSURE * is_lit, sun),
    }
