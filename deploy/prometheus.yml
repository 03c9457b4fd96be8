# A Prometheus configuration for one controller and an Alertmanager, both on the same machine.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: ringdiag
    # With the `token` setting:
    # authorization: {credentials_file: /etc/prometheus/ringdiag-token}
    static_configs:
      - targets: ["127.0.0.1:8080"]
        labels: {network: main}
