# Alerts show on Alertmanager's page, and notify no one until the receiver has, say, email_configs.
route:
  receiver: operators
  group_by: [site, alertname]
  group_wait: 30s
  group_interval: 30s

receivers:
  - name: operators
