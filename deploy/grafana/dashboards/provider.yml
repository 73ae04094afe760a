apiVersion: 1
providers:
  - name: remlife
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
