global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: gridpab
    static_configs:
      - targets: ["gridpab:8080"]
