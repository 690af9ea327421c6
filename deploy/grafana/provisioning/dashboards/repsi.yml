apiVersion: 1

providers:
  - name: repsi
    folder: repsi
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards
