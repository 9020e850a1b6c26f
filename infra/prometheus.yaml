global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: pvsentry
    # Compose's DNS gives one address for each worker.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
  - job_name: pvsentry-collector
    dns_sd_configs:
      - names: [collector]
        type: A
        port: 9465
