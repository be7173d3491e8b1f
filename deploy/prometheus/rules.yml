groups:
  - name: gridpab-grid
    rules:
      - record: gridpab:area
        expr: max by (job, instance, area) (gridpab_info)

      - alert: GridpabOutsideRegion
        expr: |
          (gridpab_open_alerts{kind="outside_region"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        labels: {severity: critical}
        annotations:
          summary: The live point of area {{ $labels.area }} is outside the dispatchable region.
          runbook: docs/runbook.md#gridpaboutsideregion

      - alert: GridpabForecastOutside
        expr: |
          (gridpab_open_alerts{kind="forecast_outside"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        labels: {severity: critical}
        annotations:
          summary: The forecast of area {{ $labels.area }} is itself outside the region.
          runbook: docs/runbook.md#gridpabforecastoutside

      - alert: GridpabAtRisk
        expr: |
          (gridpab_open_alerts{kind="at_risk"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        labels: {severity: warning}
        annotations:
          summary: Area {{ $labels.area }} is likely to leave the dispatchable region.
          runbook: docs/runbook.md#gridpabatrisk

      - alert: GridpabAgcOverload
        expr: |
          (gridpab_open_alerts{kind="agc_overload"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: In area {{ $labels.area }}, AGC alone would overload a branch.
          runbook: docs/runbook.md#gridpabagcoverload

      - alert: GridpabShareOutsideHigh
        expr: |
          (gridpab_open_alerts{kind="share_outside"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Too much of the window of area {{ $labels.area }} is outside the region.
          runbook: docs/runbook.md#gridpabshareoutsidehigh

      - alert: GridpabInputStale
        expr: |
          (gridpab_open_alerts{kind=~"stale_telemetry|stale_base_point|stale_network"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        labels: {severity: critical}
        annotations:
          summary: Area {{ $labels.area }} has {{ $labels.kind }}.
          runbook: docs/runbook.md#gridpabinputstale

      # An unknown gauge is NaN, which fails every comparison.
      - alert: GridpabStateUnknown
        expr: gridpab:area unless on (job, instance) gridpab_inside >= 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Area {{ $labels.area }} has had no verdict for 10 minutes.
          runbook: docs/runbook.md#gridpabstateunknown

      - alert: GridpabSetStale
        expr: gridpab:area unless on (job, instance) gridpab_set_age_seconds < 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Area {{ $labels.area }} has no recent boundary set.
          runbook: docs/runbook.md#gridpabsetstale

      - alert: GridpabComputationFailed
        expr: |
          (gridpab_open_alerts{kind=~"check_failed|solve_failed|input_set_aside"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        labels: {severity: critical}
        annotations:
          summary: Area {{ $labels.area }} has {{ $labels.kind }}.
          runbook: docs/runbook.md#gridpabcomputationfailed

      - alert: GridpabTelemetryPoor
        expr: |
          (gridpab_open_alerts{kind=~"bad_telemetry|window_shrinking"} > 0)
          * on (job, instance) group_left (area) gridpab:area
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Area {{ $labels.area }} has {{ $labels.kind }}.
          runbook: docs/runbook.md#gridpabtelemetrypoor

  - name: gridpab-service
    rules:
      - alert: GridpabDown
        expr: up{job="gridpab"} == 0 or absent(up{job="gridpab"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape gridpab.
          runbook: docs/runbook.md#gridpabdown

      - alert: GridpabBrokerDisconnected
        expr: gridpab_broker_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.role }} has no connection to RabbitMQ.
          runbook: docs/runbook.md#gridpabbrokerdisconnected

      - alert: GridpabBrokerBlocked
        expr: gridpab_broker_blocked == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: A RabbitMQ alarm is holding back the outputs.
          runbook: docs/runbook.md#gridpabbrokerblocked

      - alert: GridpabReconnecting
        expr: increase(gridpab_reconnects_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} keeps losing its connection.
          runbook: docs/runbook.md#gridpabreconnecting

      - alert: GridpabStoreNotWritable
        expr: gridpab_store_writable == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The store cannot be written, so inputs wait in the broker.
          runbook: docs/runbook.md#gridpabstorenotwritable

      - alert: GridpabBacklog
        expr: gridpab_backlog_messages > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More than 100 inputs are waiting.
          runbook: docs/runbook.md#gridpabbacklog

      - alert: GridpabOutboxStuck
        expr: |
          gridpab_outbox_messages > 0
          unless on (job, instance) increase(gridpab_stage_seconds_count{stage="publish"}[2m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Outputs are waiting and none is being confirmed.
          runbook: docs/runbook.md#gridpaboutboxstuck

      - alert: GridpabDeadlineMissed
        expr: increase(gridpab_deadline_misses_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A solve was cut short by its deadline.
          runbook: docs/runbook.md#gridpabdeadlinemissed

      - alert: GridpabWorkersRestarting
        expr: increase(gridpab_worker_restarts_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: Solver workers keep crashing or hanging.
          runbook: docs/runbook.md#gridpabworkersrestarting

      - alert: GridpabInputsRejected
        expr: increase(gridpab_rejections_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Inputs of kind {{ $labels.kind }} were refused.
          runbook: docs/runbook.md#gridpabinputsrejected

      - alert: GridpabOutputsUnrouted
        expr: increase(gridpab_unrouted_total[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No queue is bound to some of the outputs.
          runbook: docs/runbook.md#gridpaboutputsunrouted

      - alert: GridpabOutputsDropped
        expr: increase(gridpab_outputs_dropped_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: An output was too large for RabbitMQ, and was dropped.
          runbook: docs/runbook.md#gridpaboutputsdropped

  - name: gridpab-notifications
    rules:
      - alert: GridpabNotificationsFailing
        expr: |
          up{job="alertmanager"} == 0
          or increase(alertmanager_notifications_failed_total{job="alertmanager"}[15m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Alertmanager is down, or could not deliver a notification.
          runbook: docs/runbook.md#gridpabnotificationsfailing
