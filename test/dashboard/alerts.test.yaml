# For promtool test rules. The job "well" is healthy. Each other job has one fault, which must raise its own alert alone.
rule_files: [../../config/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'tsqr_brokers_up{tsqr_job="well"}', values: 1x39 0 }
      - { series: 'tsqr_lag_offsets{tsqr_job="well",stage="local"}', values: 90000-1000x40 }
      - { series: 'tsqr_rows_total{tsqr_job="well"}', values: 0+1000x40 }
      - { series: 'tsqr_alarms_total{tsqr_job="well"}', values: 0+20x40 }
      - { series: 'tsqr_dead_letters_total{tsqr_job="well",reason="late"}', values: 0+5x40 }
      - { series: 'tsqr_windows_total{tsqr_job="well",status="ok"}', values: 0+6x40 }
      - { series: 'tsqr_windows_total{tsqr_job="well",status="failed"}', values: 0x40 }
      - { series: 'tsqr_open_incidents{tsqr_job="well",kind="fault"}', values: 1x30 0x9 }
      - { series: 'tsqr_device_open_incidents{tsqr_job="well",device="p1",kind="drift"}', values: 1x40 }
      - { series: 'tsqr_late_rows_total{tsqr_job="well"}', values: 0+20x40 }
      - { series: 'tsqr_window_rank{tsqr_job="well"}', values: 11x40 }
      - { series: 'tsqr_aborted_transactions_total{tsqr_job="well",stage="local"}', values: 0x20 4x19 }
      - { series: 'tsqr_window_latency_seconds_bucket{tsqr_job="well",le="3"}', values: 0+6x40 }
      - { series: 'tsqr_window_latency_seconds_bucket{tsqr_job="well",le="+Inf"}', values: 0+6x40 }

      - { series: 'tsqr_brokers_up{tsqr_job="cut-off"}', values: 1x30 0x9 }
      - { series: 'tsqr_lag_offsets{tsqr_job="behind",stage="reduce"}', values: 0+500x40 }
      - { series: 'tsqr_rows_total{tsqr_job="held"}', values: 0+1000x40 }
      - { series: 'tsqr_windows_total{tsqr_job="held",status="ok"}', values: 7x40 }
      - { series: 'tsqr_windows_total{tsqr_job="failing",status="failed"}', values: 0x35 1x4 }
      - { series: 'tsqr_window_latency_seconds_bucket{tsqr_job="slow",le="30"}', values: 0x40 }
      - { series: 'tsqr_window_latency_seconds_bucket{tsqr_job="slow",le="60"}', values: 0+6x40 }
      - { series: 'tsqr_window_latency_seconds_bucket{tsqr_job="slow",le="+Inf"}', values: 0+6x40 }
      - { series: 'tsqr_aborted_transactions_total{tsqr_job="fenced",stage="local"}', values: 0+5x40 }
      - { series: 'tsqr_rows_total{tsqr_job="garbled"}', values: 0x40 }
      - { series: 'tsqr_dead_letters_total{tsqr_job="garbled",reason="undecodable"}', values: 0+50x40 }
      - { series: 'tsqr_window_rank{tsqr_job="stuck"}', values: 12x30 11x9 }
      - { series: 'tsqr_rows_total{tsqr_job="faulty"}', values: 0+1000x40 }
      - { series: 'tsqr_alarms_total{tsqr_job="faulty"}', values: 0+900x40 }
      - { series: 'tsqr_open_incidents{tsqr_job="ailing",kind="stuck"}', values: 0x35 2x4 }
      - { series: 'tsqr_device_open_incidents{tsqr_job="broken",device="p7",kind="fault"}', values: _x35 1x4 }
      - { series: 'tsqr_rows_total{tsqr_job="tardy"}', values: 0+1000x40 }
      - { series: 'tsqr_late_rows_total{tsqr_job="tardy"}', values: 0+300x40 }
    promql_expr_test:
      - expr: count by (alertname, tsqr_job) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="TsqrBrokersUnreachable",tsqr_job="cut-off"}', value: 1 }
          - { labels: '{alertname="TsqrFallingBehind",tsqr_job="behind"}', value: 1 }
          - { labels: '{alertname="TsqrNoWindows",tsqr_job="held"}', value: 1 }
          - { labels: '{alertname="TsqrWindowFailed",tsqr_job="failing"}', value: 1 }
          - { labels: '{alertname="TsqrWindowsLate",tsqr_job="slow"}', value: 1 }
          - { labels: '{alertname="TsqrTransactionsAborting",tsqr_job="fenced"}', value: 1 }
          - { labels: '{alertname="TsqrRowsRejected",tsqr_job="garbled"}', value: 1 }
          - { labels: '{alertname="TsqrRankDropped",tsqr_job="stuck"}', value: 1 }
          - { labels: '{alertname="TsqrRowsInAlarm",tsqr_job="faulty"}', value: 1 }
          - { labels: '{alertname="TsqrIncidentsOpen",tsqr_job="ailing"}', value: 1 }
          - { labels: '{alertname="TsqrDeviceInTrouble",tsqr_job="broken"}', value: 1 }
          - { labels: '{alertname="TsqrManyRowsLate",tsqr_job="tardy"}', value: 1 }
