# Prometheus rules about pvsentry itself. They expect the workers in a job named pvsentry.
groups:
  - name: pvsentry
    rules:
      - alert: PvsentryNoWorker
        expr: absent(up{job="pvsentry"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so no plant is monitored.

      - alert: PvsentryWorkerDown
        expr: up{job="pvsentry"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The worker does not answer. If it was its stage's last, all stages wait.

      - alert: PvsentryStalled
        expr: pvsentry_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A partition makes no progress. The worker's /health says why.

      - alert: PvsentryFallingBehind
        expr: pvsentry_lag_records > 600 and deriv(pvsentry_lag_records[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Frames come faster than they are judged. Add workers.

      # A worker finds a loss as it starts, before the first scrape, so increase() would miss it.
      - alert: PvsentryDataLost
        expr: pvsentry_lost_records_total > 0 unless pvsentry_lost_records_total == pvsentry_lost_records_total offset 1h
        labels: {severity: critical}
        annotations:
          summary: Retention deleted records before they were judged. Lengthen --retention.

      - alert: PvsentryStreamIsolated
        expr: pvsentry_agent_failures_total > 0 unless pvsentry_agent_failures_total == pvsentry_agent_failures_total offset 1h
        labels: {severity: critical}
        annotations:
          summary: An agent failed, and a stream is not monitored. `pvsentry status` names it.

      - alert: PvsentryDeadLetters
        expr: increase(pvsentry_dead_letters_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Records could not be used. The dead-letter topic gives the reasons.

      # A device that is away shows on the dashboard, which knows whether it is night.
      - alert: PvsentryCollectorBlocked
        expr: pvsentry_collector_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A collector cannot store or send its readings. Its /health says why.

      - alert: PvsentryReadingsLost
        expr: increase(pvsentry_source_lost_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A collector's spool is full, and polled readings are being lost.
