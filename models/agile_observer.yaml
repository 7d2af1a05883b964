# An agile Earth observer at its design review: one controller for full and empty tanks, and for a failed wheel.
# Every value is a stand-in. It is typical of an 800 kg satellite, and comes from no real one.
format: 1
name: Agile Earth observer (stand-in values)

constants:
  bias_speed: 1000 rpm      # The wheels spin against each other at this speed, so that none passes through zero.
  integral_corner: 0.03 rad/s

parameters:
  Jxx: {nominal: 420 kg m^2, percent: 10}
  Jyy: {nominal: 380 kg m^2, percent: 10}
  Jzz: {nominal: 300 kg m^2, percent: 10}
  Jxy: {nominal: 8 kg m^2, plus_minus: 10 kg m^2}
  Jxz: {nominal: -12 kg m^2, plus_minus: 10 kg m^2}
  Jyz: {nominal: 5 kg m^2, plus_minus: 10 kg m^2}
  cz: {nominal: 5 cm, plus_minus: 3 cm}
  f_array: {nominal: 1.2 Hz, percent: 15}
  array_angle: {nominal: 0 deg, range: [-180 deg, 180 deg]}
  fuel: {nominal: 40 kg, range: [1 kg, 80 kg]}
  f_slosh: {nominal: 0.03 Hz, percent: 30}

tunables:
  Kpx: {initial: 45 N m/rad, range: [10 N m/rad, 200 N m/rad]}
  Kpy: {initial: 36 N m/rad, range: [10 N m/rad, 200 N m/rad]}
  Kpz: {initial: 38 N m/rad, range: [10 N m/rad, 200 N m/rad]}
  Kdx: {initial: 260 N m s/rad, range: [50 N m s/rad, 800 N m s/rad]}
  Kdy: {initial: 200 N m s/rad, range: [50 N m s/rad, 800 N m s/rad]}
  Kdz: {initial: 210 N m s/rad, range: [50 N m s/rad, 800 N m s/rad]}
  f_filter: {initial: 0.42 Hz, range: [0.2 Hz, 1 Hz]}

inputs: {disturbance: 3, ref: 3, ref_rate: 3, feedforward: 3, target: 3, tracker_error: 3}

blocks:
  hub:
    type: rigid_body
    mass: 700 kg
    inertia: [[Jxx, Jxy, Jxz], [Jxy, Jyy, Jyz], [Jxz, Jyz, Jzz]]
    center_of_mass: [0, 0, cz]
    ports: {left: [0, 0.8, 0], right: [0, -0.8, 0], bay: [0, 0, -0.5], deck: [0, 0, -0.2]}
  to_left: {type: rotation, axis: [0, 0, 1], angle: 90 deg}
  to_right: {type: rotation, axis: [0, 0, 1], angle: -90 deg}
  left: &array
    type: driven_array
    mass: 18 kg
    inertia: [2.5, 10, 12.5]
    center_of_mass: [1.5, 0, 0]
    angle: array_angle
    drive_stiffness: 1500
    drive_damping: 2
    modes:
      - {frequency: f_array, damping: 0.005, participation: [0, 0, 3.3, 0, -6.8, 0]}
      - {frequency: 2.9 Hz, damping: 0.005, participation: [0, 3.3, 0, 0, 0, 6.8]}
  right: {<<: *array, angle: -array_angle}
  tank:
    type: tank
    mass: 10 + fuel
    inertia: [1.5, 1.5, 1.5]
    slosh_mass: 0.3 * fuel
    slosh_frequency: f_slosh
    slosh_damping: 0.01
  wheels:
    type: wheel_pyramid
    input: computer + feedforward + slew[6:9]
    mass: 8 kg
    inertia: [0.06, 0.11]
    radius: 0.3 m
    bandwidth: 10 Hz
    speeds: [bias_speed, -bias_speed, bias_speed, -bias_speed]
    max_torque: 0.8 N m
    max_speed: 4000 rpm

  tracker:
    type: star_tracker
    input: hub.attitude + tracker_error
    noise_density: [1 arcsec s^0.5, 1 arcsec s^0.5, 6 arcsec s^0.5]
    bandwidth: 4 Hz
  # Its latency of 200 ms, in Padé's form. The estimator takes the tracker only up to about 0.1 rad/s, where the two
  # differ by 1e-6 rad of phase. A `delay` block is proven exactly, and makes a proof of noise five times as long.
  tracker_late: {type: transfer, input: tracker, value: (1 - 0.1*s) / (1 + 0.1*s)}
  gyro:
    type: gyro
    input: hub.angular_rate
    noise_density: 0.0005 deg/h^0.5
    bandwidth: 10 Hz
    drift_density: 0.001 deg/h^1.5
    drift_time: 1 h
  estimator: {type: gyro_stellar_estimator, bandwidth: 0.1 rad/s}
  # A change of `target` starts a slew. `ref` reaches the loop as it is.
  slew: {type: slew, input: target, max_acceleration: 0.05 deg/s^2, max_rate: 1 deg/s, inertia: [640, 400, 520]}
  error: {type: attitude_error, input: estimator.attitude}
  attitude_law:
    type: pid
    input: error
    proportional: [Kpx, Kpy, Kpz]
    integral: [integral_corner * Kpx, integral_corner * Kpy, integral_corner * Kpz]
  rate_law: {type: transfer, input: "ref_rate + slew[3:6] - estimator.rate", value: [Kdx, Kdy, Kdz]}
  computer:
    type: sampled_controller
    input: attitude_law + rate_law
    period: 125 ms
    delay: 40 ms
    order: 1
    value: f_filter^2 / (s^2 + 1.4 * f_filter * s + f_filter^2)

connections:
  - [hub.left, to_left, left]
  - [hub.right, to_right, right]
  - [hub.bay, tank]
  - [hub.deck, wheels]

signals:
  hub.torque: disturbance
  estimator.tracker: tracker_late
  estimator.gyro: gyro
  error.reference: ref + slew[0:3]

requirements:
  gain_margin: {margin: gain, at: computer, limit: 6 dB}
  phase_margin: {margin: phase, at: computer, limit: 30 deg}
  # The telescope looks along z, so its line of sight moves with the errors about x and y.
  ape:
    pointing: ape
    confidence: 99.7 %
    from: [tracker.noise, gyro.noise]
    to: hub.attitude[0:2]
    sources:
      alignment: {at: tracker_error, constant: 0, normal: 3 arcsec}
      orbit: {at: disturbance, amplitude: 1 mNm, frequency: 0.34 mHz}
    limit: 20 arcsec
  rpe:
    pointing: rpe
    window: 0.5 s
    confidence: 99.7 %
    from: [tracker.noise, gyro.noise]
    to: hub.attitude[0:2]
    output_scale: 0.1 arcsec
    limit: 1
  settling:
    response: settling
    from: ref
    to: hub.attitude
    within: 5 %
    limit: 60 s
    samples: {probability: 95 %, confidence: 99 %}

configurations:
  full:
    parameters: {fuel: {nominal: 75 kg, range: [70 kg, 80 kg]}}
  empty:
    parameters: {fuel: {nominal: 3 kg, range: [1 kg, 5 kg]}}
  # At any time of the mission. The momentum of the other three wheels no longer cancels, and couples the axes.
  wheel_failed:
    blocks: {wheels: {weights: [1, 1, 1, 0], speeds: [bias_speed, -bias_speed, bias_speed, 0]}}
