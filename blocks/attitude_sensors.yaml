format: 1
description: >-
  A star `tracker` and a `gyro`, which measure the attitude and the rate of its `origin`, in that port's axes. They
  have no mass. Their unit white noises are `tracker.noise` and `gyro.noise`. With an `orbit`, the rate is that
  relative to the orbit's frame.

arguments:
  tracker_noise: {unit: rad s^0.5, shape: any, description: The tracker's `noise_density`.}
  tracker_bandwidth: {default: null, unit: rad/s, shape: any, description: The tracker's `bandwidth`.}
  gyro_noise: {unit: rad/s^0.5, shape: any, description: The gyro's angle random walk.}
  gyro_bandwidth: {default: null, unit: rad/s, shape: any, description: The gyro's `bandwidth`.}
  gyro_drift: {default: null, unit: rad/s^1.5, shape: any, description: The gyro's rate random walk.}
  gyro_drift_time: {default: null, unit: s, shape: any, description: The correlation time of the gyro's bias.}

ports: {origin: base}

blocks:
  base: {type: rigid_body, mass: 0, inertia: [0, 0, 0]}
  tracker: {type: star_tracker, input: base.attitude, noise_density: tracker_noise, bandwidth: tracker_bandwidth}
  gyro:
    type: gyro
    input: base.angular_rate
    noise_density: gyro_noise
    bandwidth: gyro_bandwidth
    drift_density: gyro_drift
    drift_time: gyro_drift_time
