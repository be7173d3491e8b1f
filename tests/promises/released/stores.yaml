# Written by a release. Never edit it.
store_busy.sql:
  points: 10
  open: {8695ad275b9d0f8d27832bdb4357a727: forecast_outside, 676b8dfff7ed67b279ed64d830fc0b59: outside_region,
    922044e05b52e1b1d3001fae3899ff62: check_failed, c6ffea61f2d7262354bd4585936cfa76: stale_base_point,
    e3708a2b164419394b7303aa47787923: stale_network}
  errors after recovery:
  - [-20.0, -20.0]
  - [3.0, 4.0]
  - [-5.0, 6.0]
  - [-2.0, 0.0]
  - [8.0, -9.0]
  - [-2.0, 2.0]
  - [8.0, -7.0]
  - [-2.0, 4.0]
  - [8.0, -5.0]
  - [46.0, -10.0]
  - [1.0, -2.0]
  - [1.0, -2.0]
  - [1.0, -2.0]
store_behind.sql:
  points: 6
  open: {5753f1c83f3287a09327853d9cc8ff01: stale_telemetry}
  errors after recovery:
  - [-20.0, -20.0]
  - [3.0, 4.0]
  - [-5.0, 6.0]
  - [1.0, -2.0]
  - [36.0, 0.0]
  - [2.0, 2.0]
  - [1.0, -2.0]
  - [1.0, -2.0]
  - [1.0, -2.0]
store_silent.sql:
  points: 6
  open: {e7f9985c422a6831bfd403daa8d8bb78: check_failed, 85062302802db5c43b08ca00e83fb6f2: stale_base_point,
    5f5404bbd2f841c7c4d355f15d120fa5: stale_telemetry}
  errors after recovery:
  - [-20.0, -20.0]
  - [3.0, 4.0]
  - [-5.0, 6.0]
  - [1.0, -2.0]
  - [5.0, 5.0]
  - [1.0, -2.0]
  - [1.0, -2.0]
  - [1.0, -2.0]
