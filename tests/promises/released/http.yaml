# Written by a release. Never edit it.
routes: {/: text/html, /status.json: application/json, /metrics: text/plain, /healthz: text/plain, /readyz: text/plain}
states:
  unknown: [advice, area, base_point_age_s, boundary, boundary_set, consuming, generated_at, instance,
    interval_start, intervals, live_age_s, live_time, margin_down_mw, margin_up_mw, network, open_alerts,
    plants, publishing, reasons, schema, set_age_s, state, storing, violation_mw, window]
  inside: [advice, area, base_point_age_s, boundary, boundary_set, consuming, generated_at, instance,
    interval_start, intervals, live_age_s, live_time, margin_down_mw, margin_up_mw, network, open_alerts,
    plants, publishing, reasons, schema, set_age_s, state, storing, violation_mw, window]
  outside: [advice, area, base_point_age_s, boundary, boundary_set, consuming, generated_at, instance,
    interval_start, intervals, live_age_s, live_time, margin_down_mw, margin_up_mw, network, open_alerts,
    plants, publishing, reasons, schema, set_age_s, state, storing, violation_mw, window]
  incomplete: [advice, area, base_point_age_s, boundary, boundary_set, consuming, generated_at, instance,
    interval_start, intervals, live_age_s, live_time, margin_down_mw, margin_up_mw, network, open_alerts,
    plants, publishing, reasons, schema, set_age_s, state, storing, violation_mw, window]
status: {schema: integer, area: string, instance: string, generated_at: string, state: string, 'reasons[]': string,
  consuming: boolean, publishing: boolean, storing: boolean, window.points: integer, margin_up_mw: number,
  margin_down_mw: number, violation_mw: number, boundary: object, live_time: string, live_age_s: number,
  interval_start: string, base_point_age_s: number, set_age_s: number, network: string, 'plants[].id': string,
  'plants[].forecast_mw': number, 'plants[].capacity_mw': number, 'plants[].error_mw': number, boundary_set: object,
  'window.error_mw[][]': number, 'window.verdicts[]': string, 'intervals[].start': string, 'intervals[].interval_s': integer,
  'intervals[].live_points': integer, 'intervals[].live_outside': integer, 'intervals[].worst_violation_mw': number,
  'intervals[].boundaries': integer, 'intervals[].window_total': integer, 'intervals[].window_outside': integer,
  'intervals[].complete': boolean, 'intervals[].leading_cause': string, advice: object, 'open_alerts[]': object}
verdicts: [inside, outside]
metrics:
  gridpab_info: {type: gauge, labels: area service_instance version}
  gridpab_solve_seconds:
    type: histogram
    labels: le
    le: ['0.001', '0.0025', '0.005', '0.01', '0.025', '0.05', '0.1', '0.25', '0.5', '1.0', '2.5', '5.0',
      '10.0', '30.0', '60.0', '120.0', '300.0', '900.0', +Inf]
  gridpab_stage_seconds:
    type: histogram
    labels: le stage
    le: ['0.001', '0.0025', '0.005', '0.01', '0.025', '0.05', '0.1', '0.25', '0.5', '1.0', '2.5', '5.0',
      '10.0', '30.0', '60.0', '120.0', '300.0', '900.0', +Inf]
    stage: [decode, step, check, store, solve, publish]
  gridpab_input_to_publish_seconds:
    type: histogram
    labels: kind le
    kind: [boundaries, alert, rejection]
    le: ['0.001', '0.0025', '0.005', '0.01', '0.025', '0.05', '0.1', '0.25', '0.5', '1.0', '2.5', '5.0',
      '10.0', '30.0', '60.0', '120.0', '300.0', '900.0', +Inf]
  gridpab_inputs_total:
    type: counter
    labels: kind
    kind: [network, base_point, odps, unknown]
  gridpab_outputs_total:
    type: counter
    labels: kind
    kind: [boundaries, alert, rejection]
  gridpab_rejections_total:
    type: counter
    labels: kind
    kind: [network, base_point, odps, unknown]
  gridpab_alerts_total:
    type: counter
    labels: kind state
    kind: [outside_region, forecast_outside, share_outside, stale_base_point, stale_network, stale_telemetry,
      check_failed, solve_failed, solve_incomplete]
    state: [raised, updated, cleared]
  gridpab_solves_total:
    type: counter
    labels: outcome
    outcome: [complete, incomplete, failed, superseded]
  gridpab_deadline_misses_total: {type: counter, labels: ''}
  gridpab_store_errors_total: {type: counter, labels: ''}
  gridpab_duplicates_total: {type: counter, labels: ''}
  gridpab_lps_total: {type: counter, labels: ''}
  gridpab_solve_points_total: {type: counter, labels: ''}
  gridpab_solve_points_reused_total: {type: counter, labels: ''}
  gridpab_solve_facets_reused_total: {type: counter, labels: ''}
  gridpab_solve_factorisations_reused_total: {type: counter, labels: ''}
  gridpab_live_points_total:
    type: counter
    labels: verdict
    verdict: [inside, outside, failed]
  gridpab_rows_left_out_total: {type: counter, labels: ''}
  gridpab_inside: {type: gauge, labels: ''}
  gridpab_violation_mw: {type: gauge, labels: ''}
  gridpab_margin_mw:
    type: gauge
    labels: direction
    direction: [up, down]
  gridpab_share_outside_ratio: {type: gauge, labels: ''}
  gridpab_boundaries: {type: gauge, labels: ''}
  gridpab_set_complete: {type: gauge, labels: ''}
  gridpab_contingencies_not_evaluated: {type: gauge, labels: ''}
  gridpab_window_points: {type: gauge, labels: ''}
  gridpab_set_age_seconds: {type: gauge, labels: ''}
  gridpab_live_point_age_seconds: {type: gauge, labels: ''}
  gridpab_base_point_age_seconds: {type: gauge, labels: ''}
  gridpab_open_alerts:
    type: gauge
    labels: kind
    kind: [outside_region, forecast_outside, share_outside, stale_base_point, stale_network, stale_telemetry,
      check_failed, solve_failed, solve_incomplete]
  gridpab_backlog_messages: {type: gauge, labels: ''}
  gridpab_outbox_messages: {type: gauge, labels: ''}
  gridpab_pending_solves: {type: gauge, labels: ''}
  gridpab_broker_connected:
    type: gauge
    labels: role
    role: [consumer, publisher]
  gridpab_broker_blocked: {type: gauge, labels: ''}
  gridpab_store_writable: {type: gauge, labels: ''}
  gridpab_reconnects_total:
    type: counter
    labels: role
    role: [consumer, publisher]
  gridpab_unrouted_total: {type: counter, labels: ''}
  gridpab_worker_restarts_total: {type: counter, labels: ''}
