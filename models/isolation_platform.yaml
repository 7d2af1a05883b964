# A reaction wheel on a passive and active isolator, on a suspended plate, from chapter 2 of V. Preda's thesis on robust
# microvibration control. The values are those of its Table 2.3. docs/cases/isolation.md explains the design.
# Two of the thesis's requirements are not met over the whole ranges, and have no limit here: that page gives the figures.
format: 1
name: Isolation platform for a reaction wheel

parameters:
  wheel_speed: {nominal: 30 Hz, range: [10 Hz, 50 Hz]}
  wheel_mass: {nominal: 5.9 kg, percent: 1}
  overhang: {nominal: 6 cm, percent: 1}
  bearing_height: {nominal: 0.94 cm, percent: 1}
  plate_height: {nominal: 9.18 cm, percent: 1}
  plate_mass: {nominal: 2.02 kg, percent: 2}
  plate_Jx: {nominal: 31.6 g m^2, percent: 2}
  plate_Jy: {nominal: 31.6 g m^2, percent: 2}
  plate_Jz: {nominal: 128.9 g m^2, percent: 2}
  base_height: {nominal: 4.2 cm, percent: 1}
  base_mass: {nominal: 70 kg, percent: 2}
  base_Jx: {nominal: 6.3 kg m^2, percent: 5}
  base_Jy: {nominal: 6.3 kg m^2, percent: 5}
  base_Jz: {nominal: 6.47 kg m^2, percent: 5}
  cell_depth: {nominal: 5.12 cm, percent: 10}
  suspension_kx: &suspension_k {nominal: 202.6 N/m, percent: 15}
  suspension_ky: *suspension_k
  suspension_kz: *suspension_k
  suspension_krx: &suspension_kr {nominal: 101.3 N m/rad, percent: 15}
  suspension_kry: *suspension_kr
  suspension_krz: {nominal: 202.6 N m/rad, percent: 15}
  suspension_cx: &suspension_c {nominal: 76.7 N s/m, percent: 15}
  suspension_cy: *suspension_c
  suspension_cz: *suspension_c
  suspension_crx: &suspension_cr {nominal: 5.12 N m s/rad, percent: 10}
  suspension_cry: *suspension_cr
  suspension_crz: {nominal: 10.24 N m s/rad, percent: 10}
  bearing_kx: &bearing_k {nominal: 7.861e6 N/m, percent: 5}
  bearing_ky: *bearing_k
  bearing_kz: *bearing_k
  bearing_krx: &bearing_kr {nominal: 3.7e4 N m/rad, percent: 5}
  bearing_kry: *bearing_kr
  bearing_cx: &bearing_c {nominal: 200 N s/m, percent: 10}
  bearing_cy: *bearing_c
  bearing_cz: *bearing_c
  bearing_crx: &bearing_cr {nominal: 0.942 N m s/rad, percent: 10}
  bearing_cry: *bearing_cr
  isolator_kx: &isolator_k {nominal: 1.013e5 N/m, percent: 15}
  isolator_ky: *isolator_k
  isolator_kz: *isolator_k
  isolator_krx: &isolator_kr {nominal: 2026 N m/rad, percent: 15}
  isolator_kry: *isolator_kr
  isolator_krz: {nominal: 4052 N m/rad, percent: 15}
  isolator_cx: &isolator_c {nominal: 256 N s/m, percent: 10}
  isolator_cy: *isolator_c
  isolator_cz: *isolator_c
  isolator_crx: &isolator_cr {nominal: 5.12 N m s/rad, percent: 10}
  isolator_cry: *isolator_cr
  isolator_crz: {nominal: 10.24 N m s/rad, percent: 10}
  actuator_radius: {nominal: 17.5 cm, plus_minus: 0.1 mm}
  stiffness_1: &stiffness {nominal: 226.5 N/m, percent: 5}
  stiffness_2: *stiffness
  stiffness_3: *stiffness
  stiffness_4: *stiffness
  stiffness_5: *stiffness
  stiffness_6: *stiffness
  damping_1: &damping {nominal: 1.2 N s/m, percent: 10}
  damping_2: *damping
  damping_3: *damping
  damping_4: *damping
  damping_5: *damping
  damping_6: *damping
  gain_1: &gain {nominal: 3.16, percent: 5}
  gain_2: *gain
  gain_3: *gain
  gain_4: *gain
  gain_5: *gain
  gain_6: *gain
  delay_1: &delay {nominal: 0.55 ms, plus_minus: 0.45 ms}
  delay_2: *delay
  delay_3: *delay
  delay_4: *delay
  delay_5: *delay
  delay_6: *delay
  radial_tilt_1: &tilt {nominal: 0 rad, plus_minus: 0.06}
  radial_tilt_2: *tilt
  radial_tilt_3: *tilt
  radial_tilt_4: *tilt
  radial_tilt_5: *tilt
  radial_tilt_6: *tilt
  side_tilt_1: *tilt
  side_tilt_2: *tilt
  side_tilt_3: *tilt
  side_tilt_4: *tilt
  side_tilt_5: *tilt
  side_tilt_6: *tilt

tunables:  # From: python benchmarks/isolation_platform.py --tune
  force_gain: {initial: 28.61, range: [1, 200]}
  axial_gain: {initial: 35.55, range: [1, 200]}
  torque_gain: {initial: 18.47, range: [1, 200]}
  torsion_gain: {initial: 7, range: [1, 200]}
  lateral_mass: 6.849
  force_coupling: 0.945
  torque_coupling: 0.8687
  rocking_inertia: 0.2307
  spin_inertia: 0.07372
  axial_mass: 6.302
  torsion_inertia: 0.126
  lag: {initial: 0.0024, range: [5e-4, 1e-2]}
  lead: {initial: 0.0005489, range: [0, 5e-3]}
  zero_frequency: {initial: 97.45, range: [30, 200]}
  zero_damping: {initial: 0.2558, range: [0.05, 2]}

subsystems:
  band_pass:
    description: >-
      The filter width s / (s^2 + width s + centre^2). `rate` is the derivative of the output, and `scaled` the output
      times the centre. The centre occurs only twice for each channel.
    arguments: {centre: {unit: rad/s}, width: {unit: rad/s}}
    inputs: {input: 6}
    blocks:
      output: {type: transfer, input: rate, value: 1 / s}
      quadrature: {type: transfer, input: scaled, value: 1 / s}
    signals:
      scaled: centre * output
      rate: width * input - width * output - centre * quadrature

inputs: {imbalance: 1}

blocks:
  suspension:
    type: spring_damper
    stiffness: [suspension_kx, suspension_ky, suspension_kz, suspension_krx, suspension_kry, suspension_krz]
    damping: [suspension_cx, suspension_cy, suspension_cz, suspension_crx, suspension_cry, suspension_crz]
  base:  # The interface plate, which stands for the spacecraft.
    type: rigid_body
    mass: base_mass
    inertia: [base_Jx, base_Jy, base_Jz]
    ports: {top: [0, 0, base_height]}
  isolator:
    type: spring_damper
    stiffness: [isolator_kx, isolator_ky, isolator_kz, isolator_krx, isolator_kry, isolator_krz]
    damping: [isolator_cx, isolator_cy, isolator_cz, isolator_crx, isolator_cry, isolator_crz]
  plate:  # With the actuators. Its origin is its centre of mass.
    type: rigid_body
    mass: plate_mass
    inertia: [plate_Jx, plate_Jy, plate_Jz]
    ports: {foot: [0, 0, -plate_height], top: [0, 0, bearing_height]}
  wheel:
    type: wheel_on_bearings
    input: vibration
    mass: wheel_mass
    inertia: [0.063, 0.075]
    speed: wheel_speed
    overhang: overhang
    stiffness: [bearing_kx, bearing_ky, bearing_kz, bearing_krx, bearing_kry]
    damping: [bearing_cx, bearing_cy, bearing_cz, bearing_crx, bearing_cry]
  vibration:  # The main harmonic: the two imbalances, and an axial force.
    type: wheel_disturbance
    input: imbalance
    speed: wheel_speed
    form: flat
    harmonics: [{number: 1, radial_force: 0.716 g cm, radial_torque: 29.24 g cm^2, axial_force: 0.08 g cm}]
  cells:
    type: force_cells
    input: transmitted
    radius: 10 cm
    depth: cell_depth
    assumed_depth: 5.12 cm
    noise_density: 1e-3
  actuators:
    type: proof_mass_actuators
    input: voltage
    mass: 25.5 g
    stiffness: [stiffness_1, stiffness_2, stiffness_3, stiffness_4, stiffness_5, stiffness_6]
    damping: [damping_1, damping_2, damping_3, damping_4, damping_5, damping_6]
    gain: [gain_1, gain_2, gain_3, gain_4, gain_5, gain_6]
    delay: [delay_1, delay_2, delay_3, delay_4, delay_5, delay_6]
    radial_tilt: [radial_tilt_1, radial_tilt_2, radial_tilt_3, radial_tilt_4, radial_tilt_5, radial_tilt_6]
    side_tilt: [side_tilt_1, side_tilt_2, side_tilt_3, side_tilt_4, side_tilt_5, side_tilt_6]
    radius: actuator_radius
    height: 3 cm  # A stand-in: the thesis does not give the size of the cubes.

  # The controller: a band-pass at the wheel's speed, then an approximate inverse of the platform and the actuators.
  amplified:
    type: transfer
    input: cells
    value: [force_gain, force_gain, axial_gain, torque_gain, torque_gain, torsion_gain]
  tone: {type: band_pass, input: amplified, centre: wheel_speed, width: 0.2}
  velocity:  # Of the plate, if the isolator's springs alone carried the tone; then speed times its two tilts.
    type: transfer
    input: [tone.rate, "tone.scaled[3:5]"]
    value: [1/1.013e5, 1/1.013e5, 1/1.013e5, 1/2026, 1/2026, 1/4052, 1/2026, 1/2026]
  momentum:
    type: transfer
    input: velocity
    value:
      - [lateral_mass, 0, 0, 0, force_coupling, 0, 0, 0]
      - [0, lateral_mass, 0, -force_coupling, 0, 0, 0, 0]
      - [0, 0, axial_mass, 0, 0, 0, 0, 0]
      - [0, -torque_coupling, 0, rocking_inertia, 0, 0, 0, spin_inertia]
      - [torque_coupling, 0, 0, 0, rocking_inertia, 0, -spin_inertia, 0]
      - [0, 0, 0, 0, 0, torsion_inertia, 0, 0]
  inertial: {type: transfer, input: momentum, value: s / (lag * s + 1)}
  shares:  # The inverse of the actuators' nominal layout, about the isolator.
    type: transfer
    input: -tone - lead * tone.rate - inertial
    value:
      - [0, 0.6667, 0, 0, 0, 1.9048]
      - [0.464, 0, 0.3333, 0, -3.8095, 0]
      - [-0.5774, -0.3333, 0, 0, 0, 1.9048]
      - [-0.232, 0.4018, 0.3333, 3.2991, 1.9048, 0]
      - [0.5774, -0.3333, 0, 0, 0, 1.9048]
      - [-0.232, -0.4018, 0.3333, -3.2991, 1.9048, 0]
  voltage:
    type: transfer
    input: shares / 3.16
    value: (s^2 + 2 * zero_damping * zero_frequency * s + zero_frequency^2) / (s^2 + 10 * s + 200)

  transmitted_tone:  # For the requirement only: the band-pass of the true wrench, without the gains and the cells' error.
    type: transfer
    input: tone
    value:
      - [1/force_gain, 0, 0, 0, 0, 0]
      - [0, 1/force_gain, 0, 0, 0, 0]
      - [0, 0, 1/axial_gain, 0, 0, 0]
      - [0, (cell_depth - 0.0512)/force_gain, 0, 1/torque_gain, 0, 0]
      - [(0.0512 - cell_depth)/force_gain, 0, 0, 0, 1/torque_gain, 0]
      - [0, 0, 0, 0, 0, 1/torsion_gain]

connections:
  - [ground, suspension, base]
  - [base.top, isolator, plate.foot]
  - [plate.top, wheel]

signals:
  plate.wrench: actuators
  transmitted: base.top.connection_wrench

requirements:  # Each includes stability.
  # At the speed, 1 is 20 dB for forces and 10 dB for torques. The scales are the thesis's largest passive values.
  # It has no limit here: 1 is proven for a quarter of the ranges, but the worst case of the whole ranges is 2.4.
  attenuation:
    norm: hinf
    from: transmitted
    to: transmitted_tone
    input_scale: [1.4, 1.4, 0.16, 0.19, 0.19, 0.2]
    output_scale: [1.4 / 10, 1.4 / 10, 0.16 / 10, 0.19 / sqrt(10), 0.19 / sqrt(10), 0.2 / sqrt(10)]
    tolerance: 10
  voltage: {norm: hinf, from: imbalance, to: voltage, limit: 10, tolerance: 10}  # In V, for the main harmonic.
