apiVersion: 1
providers:
  - name: freshcdn
    type: file
    options:
      path: /etc/grafana/dashboards
