"""A small model file for tests of whole commands: a hub, one turning flexible array, and a loop on one axis."""

TEXT = """\
format: 1
name: Small <b>satellite</b> [red]
parameters:
  inertia: {nominal: 20 kg m^2, percent: 10}
  w: {nominal: 1 Hz, percent: 15}
tunables:
  Kp: {initial: 4, range: [0, 100]}
  Kv: {initial: 20, range: [0, 100]}
inputs: {disturbance: 1}
blocks:
  hub: {type: rigid_body, mass: 100 kg, inertia: [20, 20, inertia], ports: {P: [0.5, 0, 0]}}
  array:
    type: flexible_appendage
    mass: 5 kg
    inertia: [0.1, 2, 2]
    center_of_mass: [1, 0, 0]
    modes: [{frequency: w, damping: 0.01, participation: [0, 1.5, 0, 0, 0, 2]}]
  control: {type: transfer, input: "-Kp*hub.attitude[2] - Kv*hub.angular_rate[2]", value: 20 / (s + 20)}
connections:
  - [hub.P, array]
signals:
  torque: control + disturbance
  hub.torque: [0, 0, torque]
requirements:
  sensitivity: {norm: hinf, from: disturbance, to: torque, limit: 1.3}
  pointing: {norm: hinf, from: disturbance, to: "hub.attitude[2]", band: [0, 1 Hz], minimize: true}
"""


def write(folder, *changes, extra="", text=TEXT):
    """Write the model, or another `text`, with each pair of texts in `changes` replaced, and return its path."""
    text += extra
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    path = folder / "small.yaml"
    path.write_text(text)
    return path
