global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: gridpab
    static_configs:
      - targets: ["gridpab:8080"]
  - job_name: alertmanager
    static_configs:
      - targets: ["alertmanager:9093"]
