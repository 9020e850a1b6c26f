# For `promtool test rules`. Worker a is healthy throughout, and b has every trouble.
rule_files: [../../../infra/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="pvsentry", instance="a"}', values: 1x100 0x20}
      - {series: 'up{job="pvsentry", instance="b"}', values: 1x10 0x110}
      - {series: 'pvsentry_healthy{instance="a"}', values: 1x120}
      - {series: 'pvsentry_healthy{instance="b"}', values: 1x10 0x30 1x80}
      - {series: 'pvsentry_lag_records{instance="a"}', values: 90000-700x120}
      - {series: 'pvsentry_lag_records{instance="b"}', values: 0+100x40 0x80}
      - {series: 'pvsentry_lost_records_total{instance="a"}', values: 0x120}
      - {series: 'pvsentry_lost_records_total{instance="b"}', values: 7x120}
      - {series: 'pvsentry_agent_failures_total{instance="a"}', values: 0x120}
      - {series: 'pvsentry_agent_failures_total{instance="b"}', values: 0x10 1x110}
      - {series: 'pvsentry_dead_letters_total{instance="a"}', values: 3x120}
      - {series: 'pvsentry_dead_letters_total{instance="b"}', values: 0x20 5x100}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="PvsentryWorkerDown", instance="b"}', value: 1}
          - {labels: '{alertname="PvsentryStalled", instance="b"}', value: 1}
          - {labels: '{alertname="PvsentryFallingBehind", instance="b"}', value: 1}
          - {labels: '{alertname="PvsentryDataLost", instance="b"}', value: 1}
          - {labels: '{alertname="PvsentryStreamIsolated", instance="b"}', value: 1}
          - {labels: '{alertname="PvsentryDeadLetters", instance="b"}', value: 1}
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 104m
        exp_samples:
          - {labels: '{alertname="PvsentryWorkerDown", instance="b"}', value: 1}
          - {labels: '{alertname="PvsentryNoWorker"}', value: 1}
  - interval: 1m
    input_series:
      - {series: 'up{job="pvsentry", instance="w"}', values: 1x20}
      - {series: 'pvsentry_collector_healthy{instance="brief"}', values: 1x7 0x2 1x10}
      - {series: 'pvsentry_source_lost_total{instance="brief"}', values: 0x20}
      - {series: 'pvsentry_collector_healthy{instance="full"}', values: 0x20}
      - {series: 'pvsentry_source_lost_total{instance="full"}', values: 0+60x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="PvsentryCollectorBlocked", instance="full"}', value: 1}
          - {labels: '{alertname="PvsentryReadingsLost", instance="full"}', value: 1}
