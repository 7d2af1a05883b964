# A reaction wheel on a passive and active isolator, on a suspended plate, from chapter 2 of V. Preda's thesis on robust
# microvibration control. The values are those of its Table 2.3. docs/cases/isolation.md explains the design.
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
  force_gain: {initial: 11.87, range: [1, 200]}
  axial_gain: {initial: 64.5, range: [1, 200]}
  torque_gain: {initial: 11.12, range: [1, 200]}
  torsion_gain: {initial: 43.6, range: [1, 200]}
  lateral_mass: 21.29
  force_coupling: 1.477
  torque_coupling: 3.244
  rocking_inertia: 0.4388
  spin_inertia: 0.09156
  axial_mass: 11.12
  torsion_inertia: 0.1441
  lag: {initial: 0.001582, range: [5e-4, 1e-2]}
  lag_axial: {initial: 0.001339, range: [5e-4, 1e-2]}
  lag_rocking: {initial: 0.003166, range: [5e-4, 1e-2]}
  lag_torsion: {initial: 0.00076, range: [5e-4, 1e-2]}
  lead: -0.001043
  zero_frequency: {initial: 100.6, range: [30, 200]}
  zero_damping: {initial: 0.4047, range: [0.05, 2]}
  pole_frequency: {initial: 17.72, range: [5, 60]}
  pole_damping: {initial: 0.3062, range: [0.3, 2]}
  lateral_zero_frequency: {initial: 1801, range: [300, 6000]}
  lateral_zero_damping: {initial: 0.4448, range: [0.02, 2]}
  lateral_pole_frequency: {initial: 854.9, range: [300, 3000]}
  lateral_pole_damping: {initial: 0.3614, range: [0.25, 2]}
  axial_zero_frequency: {initial: 2292, range: [300, 6000]}
  axial_zero_damping: {initial: 0.02, range: [0.02, 2]}
  axial_pole_frequency: {initial: 1324, range: [300, 3000]}
  axial_pole_damping: {initial: 0.3326, range: [0.25, 2]}
  rocking_zero_frequency: {initial: 1554, range: [300, 6000]}
  rocking_zero_damping: {initial: 0.4599, range: [0.02, 2]}
  rocking_pole_frequency: {initial: 803.9, range: [300, 3000]}
  rocking_pole_damping: {initial: 0.25, range: [0.25, 2]}
  torsion_zero_frequency: {initial: 1753, range: [300, 6000]}
  torsion_zero_damping: {initial: 0.3036, range: [0.02, 2]}
  torsion_pole_frequency: {initial: 1186, range: [300, 3000]}
  torsion_pole_damping: {initial: 0.4249, range: [0.25, 2]}
  static_force: -0.06646
  static_torque: 0.005657
  static_whirl: 0.2666
  lead_axial: 0.01128
  lead_rocking: 0.005018
  lead_torsion: 0.001901
  lead_force: -0.002628
  lead_torque: 0.00143
  speed_lateral: 0.01178
  speed_axial: 0.004692
  speed_rocking: 0.01062
  speed_force: 0.02592
  speed_torque: 0.002013
  speed_whirl: -0.003309
  spin_lateral: 1.509
  spin_axial: -4.226
  spin_rocking: -0.1028
  spin_force: 0.2264
  spin_torque: -1.906

constants:  # These filters shape each loop's gain and phase at the bearings' modes.
  lateral_filter: >-
    ((s / lateral_zero_frequency)^2 + 2 * lateral_zero_damping * s / lateral_zero_frequency + 1)
    / ((s / lateral_pole_frequency)^2 + 2 * lateral_pole_damping * s / lateral_pole_frequency + 1)
  axial_filter: >-
    ((s / axial_zero_frequency)^2 + 2 * axial_zero_damping * s / axial_zero_frequency + 1)
    / ((s / axial_pole_frequency)^2 + 2 * axial_pole_damping * s / axial_pole_frequency + 1)
  rocking_filter: >-
    ((s / rocking_zero_frequency)^2 + 2 * rocking_zero_damping * s / rocking_zero_frequency + 1)
    / ((s / rocking_pole_frequency)^2 + 2 * rocking_pole_damping * s / rocking_pole_frequency + 1)
  torsion_filter: >-
    ((s / torsion_zero_frequency)^2 + 2 * torsion_zero_damping * s / torsion_zero_frequency + 1)
    / ((s / torsion_pole_frequency)^2 + 2 * torsion_pole_damping * s / torsion_pole_frequency + 1)

subsystems:
  band_pass:
    description: >-
      The filter B s / (s^2 + B s + centre^2), where B is width + growth centre. `rate` is the derivative of the output,
      and `scaled` the output times the centre. The centre occurs only twice for each channel.
    arguments: {centre: {unit: rad/s}, width: {unit: rad/s}, growth: {default: 0}}
    inputs: {input: 6}
    blocks:
      output: {type: transfer, input: rate, value: 1 / s}
      quadrature: {type: transfer, input: scaled, value: 1 / s}
    signals:
      scaled: centre * output
      pull: growth * input - growth * output - quadrature
      rate: width * input - width * output + centre * pull
  symmetric:
    description: >-
      A gain from one wrench to another that is the same after any turn about z. `force` leads from the rocking torques
      to the lateral forces, `torque` the other way, and `whirl` from each rocking torque to the other.
    arguments: {lateral: 0, axial: 0, rocking: 0, torsion: 0, force: 0, torque: 0, whirl: 0}
    inputs: {input: 6}
    blocks:
      output:
        type: transfer
        input: input
        value:
          - [lateral, 0, 0, 0, force, 0]
          - [0, lateral, 0, -force, 0, 0]
          - [0, 0, axial, 0, 0, 0]
          - [0, -torque, 0, rocking, whirl, 0]
          - [torque, 0, 0, -whirl, rocking, 0]
          - [0, 0, 0, 0, 0, torsion]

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
  tone: {type: band_pass, input: amplified, centre: wheel_speed, width: 0.01, growth: 1 / 150}  # Equation 2.68.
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
  deflection: {type: transfer, input: tone.scaled, value: [1/1.013e5, 1/1.013e5, 1/1.013e5, 1/2026, 1/2026, 1/4052]}
  spin_term:
    {type: symmetric, input: deflection, lateral: spin_lateral, axial: spin_axial, rocking: spin_rocking,
     force: spin_force, torque: spin_torque}
  inertial:
    type: transfer
    input: momentum + spin_term
    value:
      [s / (lag * s + 1), s / (lag * s + 1), s / (lag_axial * s + 1),
       s / (lag_rocking * s + 1), s / (lag_rocking * s + 1), s / (lag_torsion * s + 1)]
  static_term: {type: symmetric, input: tone, force: static_force, torque: static_torque, whirl: static_whirl}
  lead_term:
    {type: symmetric, input: tone.rate, lateral: lead, axial: lead_axial, rocking: lead_rocking, torsion: lead_torsion,
     force: lead_force, torque: lead_torque}
  speed_term:
    {type: symmetric, input: tone.scaled, lateral: speed_lateral, axial: speed_axial, rocking: speed_rocking,
     force: speed_force, torque: speed_torque, whirl: speed_whirl}
  demand:
    type: transfer
    input: -tone - static_term - lead_term - speed_term - inertial
    value: [lateral_filter, lateral_filter, axial_filter, rocking_filter, rocking_filter, torsion_filter]
  shares:  # The inverse of the actuators' nominal layout, about the isolator.
    type: transfer
    input: demand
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
    value: >-
      (s^2 + 2 * zero_damping * zero_frequency * s + zero_frequency^2)
      / (s^2 + 2 * pole_damping * pole_frequency * s + pole_frequency^2)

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

requirements:  # Each includes stability. Each bounds all six outputs together, where the thesis takes one at a time.
  attenuation:  # Equation 2.73. At the speed, 1 is 20 dB for forces and 10 dB for torques.
    norm: hinf
    from: transmitted
    to: transmitted_tone
    input_scale: &passive [1.4, 1.4, 0.16, 0.19, 0.19, 0.2]  # The largest values with no control: equation 2.62.
    output_scale: [1.4 / 10, 1.4 / 10, 0.16 / 10, 0.19 / sqrt(10), 0.19 / sqrt(10), 0.2 / sqrt(10)]
    limit: 1
    tolerance: 10
  amplification:  # Equations 2.70 and 2.75, at all frequencies. The thesis asks for 2, and its own design reaches 2.2.
    {norm: hinf, from: transmitted, to: transmitted, input_scale: *passive, output_scale: *passive, limit: 2.3, tolerance: 10}
  effort:  # Equations 2.71 and 2.76: 10 V, and twenty times less at very low and very high frequencies.
    norm: hinf
    from: transmitted
    to: voltage
    input_scale: *passive
    output_scale: 10 * (s + 0.6 * pi) / (s + 12 * pi) * (s + 6000 * pi) / (20 * s + 6000 * pi)
    limit: 1
    tolerance: 10
  voltage: {norm: hinf, from: imbalance, to: voltage, limit: 10, tolerance: 10}  # In V, for the main harmonic.
  # The actuators' torque about the spin axis, as a share of the motor's. The thesis asks for little, and gives no figure.
  motor_torque:
    {norm: hinf, from: wheel.rotor.motor_torque, to: "actuators[5]", band: [0, 1 Hz], limit: 0.01, tolerance: 10}
