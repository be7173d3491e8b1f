apiVersion: 1
providers:
  - name: gridpab
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards
