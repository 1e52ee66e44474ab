# Example Prometheus rules. docs/monitoring.md explains the metrics. Fit the thresholds to your windows and rates.
groups:
  - name: tsqr
    rules:
      - alert: TsqrBrokersUnreachable
        expr: tsqr_brokers_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.tsqr_job }} cannot reach Kafka.'

      # Each process reports the lag of the whole job, so the others speak for one that has died.
      - alert: TsqrFallingBehind
        expr: max by (tsqr_job, stage) (tsqr_lag_offsets > 1000 and deriv(tsqr_lag_offsets[10m]) > 0)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'The {{ $labels.stage }} stage of {{ $labels.tsqr_job }} is falling behind.'

      # The range must be longer than a window.
      - alert: TsqrNoWindows
        expr: |
          sum by (tsqr_job) (increase(tsqr_windows_total[15m])) == 0
          and sum by (tsqr_job) (increase(tsqr_rows_total[15m])) > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.tsqr_job }} takes rows but publishes no window. tsqr status shows what holds them open.'

      - alert: TsqrWindowFailed
        expr: sum by (tsqr_job) (increase(tsqr_windows_total{status="failed"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: 'A window of {{ $labels.tsqr_job }} could not be factored.'

      - alert: TsqrWindowsLate
        expr: histogram_quantile(0.95, sum by (tsqr_job, le) (rate(tsqr_window_latency_seconds_bucket[10m]))) > 30
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Results of {{ $labels.tsqr_job }} come more than 30 s after their windows end.'

      - alert: TsqrTransactionsAborting
        expr: sum by (tsqr_job, stage) (increase(tsqr_aborted_transactions_total[10m])) > 20
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Tasks of the {{ $labels.stage }} stage of {{ $labels.tsqr_job }} keep starting again.'

      - alert: TsqrRowsRejected
        expr: |
          sum by (tsqr_job, reason) (rate(tsqr_dead_letters_total[5m]))
          > on (tsqr_job) group_left 0.01 * sum by (tsqr_job) (rate(tsqr_rows_total[5m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.tsqr_job }} rejects more than 1 row for each 100 that it takes: {{ $labels.reason }}.'

      # Against the recent past, since a sensor that is always stuck is no news.
      - alert: TsqrRankDropped
        expr: min by (tsqr_job) (tsqr_window_rank) < max by (tsqr_job) (max_over_time(tsqr_window_rank[6h]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The rank of {{ $labels.tsqr_job }} has fallen: a sensor is stuck, or copies another.'

      # Each process reports the incidents of the whole job. This counts them all, and the next names the worst devices.
      - alert: TsqrIncidentsOpen
        expr: max by (tsqr_job, kind) (tsqr_open_incidents) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.tsqr_job }} has {{ $value }} open incidents of the kind {{ $labels.kind }}. tsqr incidents lists them.'

      # It knows nothing of tsqr control mute. --alertmanager does, and also names the sensors.
      - alert: TsqrDeviceInTrouble
        expr: max by (tsqr_job, device, kind) (tsqr_device_open_incidents{kind!="drift"}) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.device }} of {{ $labels.tsqr_job }} has an open incident of the kind {{ $labels.kind }}.'

      # Late rows are kept, but the windows that were printed or followed live lack them.
      - alert: TsqrManyRowsLate
        expr: sum by (tsqr_job) (rate(tsqr_late_rows_total[15m])) > 0.1 * sum by (tsqr_job) (rate(tsqr_rows_total[15m]))
        for: 15m
        labels: { severity: info }
        annotations:
          summary: 'More than a tenth of the rows of {{ $labels.tsqr_job }} miss their windows. A longer --grace would wait for them.'

      # A healthy plant raises a few alarms too, by the confidence of the limits.
      - alert: TsqrRowsInAlarm
        expr: sum by (tsqr_job) (rate(tsqr_alarms_total[5m])) > 0.1 * sum by (tsqr_job) (rate(tsqr_rows_total[5m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'More than a tenth of the rows of {{ $labels.tsqr_job }} are beyond the limits of the baseline.'
