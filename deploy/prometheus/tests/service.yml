rule_files: [../rules/service.yml]
evaluation_interval: 1m

tests:
  - name: one worker down, then both
    interval: 1m
    input_series:
      - {series: 'up{job="repsi-worker", instance="a"}', values: 1 0 0 0 0}
      - {series: 'up{job="repsi-worker", instance="b"}', values: 1 1 1 0 0}
    promql_expr_test:
      - {eval_time: 1m, expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', exp_samples: []}
      - {eval_time: 2m, expr: *firing, exp_samples: [{labels: '{alertname="WorkerDown"}', value: 1}]}
      - eval_time: 4m
        expr: *firing
        exp_samples: [{labels: '{alertname="WorkerDown"}', value: 2}, {labels: '{alertname="NoWorker"}', value: 1}]

  - name: a worker that answers but cannot work
    interval: 1m
    input_series:
      - &up {series: 'up{job="repsi-worker", instance="a"}', values: 1x30}
      - {series: 'repsi_stuck{instance="a"}', values: 0x4 1x5}
      - {series: 'repsi_trouble{instance="a", cause="store"}', values: 0x4 1x5}
      - {series: 'repsi_store_up{instance="a"}', values: 1x4 0x5}
      - {series: 'repsi_refit_store_up{instance="s"}', values: 1x4 0x5}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing, exp_samples: []}
      - eval_time: 7m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="WorkerStuck"}', value: 1}
          - {labels: '{alertname="WorkerNotReady"}', value: 1}
          - {labels: '{alertname="StoreDown"}', value: 2}

  - name: lasting lag alerts, and a burst does not
    interval: 1m
    input_series:
      - *up
      - {series: 'repsi_consumer_lag_messages{instance="a", partition="0"}', values: 5000x10}
      - {series: 'repsi_consumer_lag_messages{instance="a", partition="1"}', values: 9000 9000 3x8}
    alert_rule_test:
      - eval_time: 5m
        alertname: ConsumerLag
        exp_alerts:
          - exp_labels: {partition: "0", severity: warning, team: operations}
            exp_annotations:
              summary: Partition 0 of the tick topic lags
              description: 5000 messages wait. Send ticks in arrays, or add a worker.

  - name: each destination alerts once, whoever reports it
    interval: 1m
    input_series:
      - *up
      - {series: 'repsi_outbox_oldest_age_seconds{instance="a", destination="webhook-1"}', values: 0+60x10}
      - {series: 'repsi_outbox_oldest_age_seconds{instance="b", destination="webhook-1"}', values: 0+60x10}
      - {series: 'repsi_outbox_oldest_age_seconds{instance="a", destination="kafka"}', values: 2x10}
      - {series: 'repsi_refit_outbox_oldest_age_seconds{instance="s", destination="slack-1"}', values: 0+40x10}
    alert_rule_test:
      - eval_time: 6m
        alertname: AlertsUndelivered
        exp_alerts:
          - exp_labels: {destination: webhook-1, severity: critical, team: operations}
            exp_annotations:
              summary: Messages for webhook-1 are not being delivered
              description: The oldest has waited 6m 0s. Mend the receiver, and the backlog follows.
    promql_expr_test:
      - {eval_time: 5m, expr: *firing, exp_samples: []}
      - {eval_time: 8m, expr: *firing, exp_samples: [{labels: '{alertname="AlertsUndelivered"}', value: 2}]}

  - name: the first rejected tick and the first failed notification count
    interval: 1m
    input_series:
      - *up
      - {series: 'repsi_ticks_rejected_total{instance="a", reason="future"}', values: 0 0 1x28}
      - {series: 'alertmanager_notifications_failed_total{integration="email"}', values: 0 0 1x28}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing, exp_samples: []}
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="TicksRejected"}', value: 1}
          - {labels: '{alertname="NotificationsFailing"}', value: 1}
      - {eval_time: 20m, expr: *firing, exp_samples: []}
