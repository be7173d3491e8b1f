# promtool test rules deploy/prometheus/rules.test.yml
# Each alert is shown quiet and firing.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: the service's own alerts are passed on, with their area
    interval: 1m
    input_series:
      - &up {series: 'up{job="gridpab", instance="a"}', values: 1x60}
      - {series: 'gridpab_info{job="gridpab", instance="a", area="north", version="1"}', values: 1x30}
      - {series: 'gridpab_inside{job="gridpab", instance="a"}', values: 0x30}
      - {series: 'gridpab_set_age_seconds{job="gridpab", instance="a"}', values: 9x30}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="outside_region"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="forecast_outside"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="share_outside"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="stale_telemetry"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="stale_base_point"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="stale_network"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="check_failed"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="solve_failed"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="input_set_aside"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="bad_telemetry"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="window_shrinking"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="at_risk"}', values: 0x4 1x19 0x5}
      - {series: 'gridpab_open_alerts{job="gridpab", instance="a", kind="agc_overload"}', values: 0x4 1x19 0x5}
    alert_rule_test:
      - eval_time: 5m
        alertname: GridpabOutsideRegion
        exp_alerts:
          - exp_labels: {job: gridpab, instance: a, area: north, kind: outside_region, severity: critical}
            exp_annotations:
              summary: The live point of area north is outside the dispatchable region.
              runbook: docs/runbook.md#gridpaboutsideregion
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="GridpabOutsideRegion"}', value: 1}
          - {labels: '{alertname="GridpabForecastOutside"}', value: 1}
          - {labels: '{alertname="GridpabAtRisk"}', value: 1}
          - {labels: '{alertname="GridpabInputStale"}', value: 3}
          - {labels: '{alertname="GridpabComputationFailed"}', value: 3}
      - expr: count by (alertname) (ALERTS{alertstate="firing", severity="warning"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="GridpabAgcOverload"}', value: 1}
          - {labels: '{alertname="GridpabShareOutsideHigh"}', value: 1}
          - {labels: '{alertname="GridpabAtRisk"}', value: 1}
          - {labels: '{alertname="GridpabTelemetryPoor"}', value: 2}
      - expr: *firing
        eval_time: 25m

  - name: silence fires, whether the gauges are NaN (a), missing (b) or old (c), but not briefly (d)
    interval: 1m
    input_series:
      - *up
      - {series: 'gridpab_info{job="gridpab", instance="a", area="north"}', values: 1x12}
      - {series: 'gridpab_inside{job="gridpab", instance="a"}', values: &unknown NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN}
      - {series: 'gridpab_set_age_seconds{job="gridpab", instance="a"}', values: *unknown}
      - {series: 'gridpab_info{job="gridpab", instance="b", area="south"}', values: 1x12}
      - {series: 'gridpab_info{job="gridpab", instance="c", area="east"}', values: 1x12}
      - {series: 'gridpab_inside{job="gridpab", instance="c"}', values: 1x12}
      - {series: 'gridpab_set_age_seconds{job="gridpab", instance="c"}', values: 300+60x12}
      - {series: 'gridpab_info{job="gridpab", instance="d", area="west"}', values: 1x12}
      - {series: 'gridpab_inside{job="gridpab", instance="d"}', values: NaN NaN 1 1 1 NaN NaN 1 1 1 NaN NaN}
      - {series: 'gridpab_set_age_seconds{job="gridpab", instance="d"}', values: NaN 9x11}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
      - expr: count by (alertname, area) (ALERTS{alertstate="firing"})
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="GridpabStateUnknown", area="north"}', value: 1}
          - {labels: '{alertname="GridpabStateUnknown", area="south"}', value: 1}
          - {labels: '{alertname="GridpabSetStale", area="north"}', value: 1}
          - {labels: '{alertname="GridpabSetStale", area="south"}', value: 1}
          - {labels: '{alertname="GridpabSetStale", area="east"}', value: 1}

  - name: a target that is down or not configured fires
    interval: 1m
    input_series:
      - {series: 'up{job="gridpab", instance="a"}', values: 1 1 0 0 0 1 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
      - expr: *firing
        eval_time: 3m
        exp_samples: &down
          - {labels: '{alertname="GridpabDown"}', value: 1}
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 8m
        exp_samples: *down

  - name: faults that last fire, and stop when they end
    interval: 1m
    input_series:
      - *up
      - {series: 'gridpab_broker_connected{job="gridpab", instance="a", role="consumer"}', values: 1x4 0x9 1x5}
      - {series: 'gridpab_broker_blocked{job="gridpab", instance="a"}', values: 0x4 1x9 0x5}
      - {series: 'gridpab_store_writable{job="gridpab", instance="a"}', values: 1x4 0x9 1x5}
      - {series: 'gridpab_backlog_messages{job="gridpab", instance="a"}', values: 100x4 101x9 0x5}
      # The outbox is never empty, which is a fault only while nothing leaves it.
      - {series: 'gridpab_outbox_messages{job="gridpab", instance="a"}', values: 3x20}
      - {series: 'gridpab_stage_seconds_count{job="gridpab", instance="a", stage="publish"}', values: 0+1x4 4x9 5+1x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="GridpabBrokerDisconnected"}', value: 1}
          - {labels: '{alertname="GridpabBrokerBlocked"}', value: 1}
          - {labels: '{alertname="GridpabStoreNotWritable"}', value: 1}
          - {labels: '{alertname="GridpabBacklog"}', value: 1}
          - {labels: '{alertname="GridpabOutboxStuck"}', value: 1}
      - expr: *firing
        eval_time: 17m

  - name: counted events fire, but not a single reconnect or restart, nor a counter's reset
    interval: 1m
    input_series:
      - *up
      - {series: 'gridpab_reconnects_total{job="gridpab", instance="a", role="consumer"}', values: 0x4 1x14 2+1x19 0x20}
      - {series: 'gridpab_worker_restarts_total{job="gridpab", instance="a"}', values: 0x4 1x14 2+1x19 0x20}
      - {series: 'gridpab_deadline_misses_total{job="gridpab", instance="a"}', values: 7x29 8x9 0x20}
      - {series: 'gridpab_rejections_total{job="gridpab", instance="a", kind="odps"}', values: 7x29 8x9 0x20}
      - {series: 'gridpab_unrouted_total{job="gridpab", instance="a"}', values: 0x19 1+1x19 0x20}
      - {series: 'gridpab_outputs_dropped_total{job="gridpab", instance="a"}', values: 7x29 8x9 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 19m
      - expr: *firing
        eval_time: 38m
        exp_samples:
          - {labels: '{alertname="GridpabReconnecting"}', value: 1}
          - {labels: '{alertname="GridpabWorkersRestarting"}', value: 1}
          - {labels: '{alertname="GridpabDeadlineMissed"}', value: 1}
          - {labels: '{alertname="GridpabInputsRejected"}', value: 1}
          - {labels: '{alertname="GridpabOutputsUnrouted"}', value: 1}
          - {labels: '{alertname="GridpabOutputsDropped"}', value: 1}
      - expr: *firing
        eval_time: 58m

  - name: an Alertmanager that is down fires, and so does one whose webhook fails
    interval: 1m
    input_series:
      - *up
      - {series: 'up{job="alertmanager", instance="b"}', values: 1x4 0x4 1x40}
      - {series: 'alertmanager_notifications_failed_total{job="alertmanager", instance="b", integration="webhook"}', values: 3x19 4x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
      - expr: *firing
        eval_time: 8m
        exp_samples: &failing
          - {labels: '{alertname="GridpabNotificationsFailing"}', value: 1}
      - expr: *firing
        eval_time: 18m
      - expr: *firing
        eval_time: 24m
        exp_samples: *failing
      - expr: *firing
        eval_time: 40m
