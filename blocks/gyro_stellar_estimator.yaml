format: 1
description: >-
  Blends a star tracker's attitude, the input `tracker`, with a gyro's rate, the input `gyro`, for small angles. It
  gives the estimates `attitude`, `rate` and `bias`. The estimated attitude follows the tracker below the `bandwidth`,
  and the gyro above it. On each axis its error has the poles of s^2 + 2 damping bandwidth s + bandwidth^2, and a
  constant bias of the gyro leaves none. With the bandwidth sqrt(drift density / tracker's noise density), and the
  damping sqrt(2 + (gyro's noise density)^2 / (drift density * tracker's noise density)) / 2, it is the steady Kalman
  filter for a bias that is a random walk.

arguments:
  bandwidth: {unit: rad/s, description: The natural frequency of the estimation error.}
  damping: {default: 0.7, unit: 1, description: Its damping ratio.}

inputs: {tracker: 3, gyro: 3}

blocks:
  correction: {type: transfer, input: tracker - attitude, value: bandwidth}
  bias: {type: transfer, input: correction, value: -bandwidth / s}
  rate: {type: transfer, input: gyro - bias, value: 1}
  attitude: {type: transfer, input: rate + 2*damping*correction, value: 1 / s}
