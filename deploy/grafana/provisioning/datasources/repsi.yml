apiVersion: 1

# The dashboards name these by uid.
datasources:
  - name: Prometheus
    uid: repsi-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      # Prometheus's scrape_interval, from which $__rate_interval is worked out.
      timeInterval: 10s

  - name: repsi store
    uid: repsi-store
    type: grafana-postgresql-datasource
    access: proxy
    url: postgres:5432
    user: repsi_reader
    jsonData:
      database: repsi
      sslmode: disable
      postgresVersion: 1500
      maxOpenConns: 10
    secureJsonData:
      password: $__file{/run/secrets/reader_password}
