rule_files: [../rules/refits.yml]
evaluation_interval: 1m

tests:
  - name: two schedulers raise one alert each time, and a good run ends it
    interval: 1m
    input_series:
      - {series: 'up{job="repsi-scheduler", instance="s"}', values: 1x12}
      - {series: 'repsi_refit_store_up{instance="s"}', values: 1x12}
      - {series: 'repsi_refit_consecutive_failures{refit="corporate", instance="s"}', values: 0 1 2 0x9}
      - {series: 'repsi_refit_consecutive_failures{refit="corporate", instance="t"}', values: 0 1 2 0x9}
      - {series: 'repsi_refit_overdue{refit="corporate", instance="s"}', values: 0 0 1 0x9}
      - {series: 'repsi_refit_inputs_unchanged{refit="corporate", instance="s"}', values: 0 0 0 1x9}
    promql_expr_test:
      - {eval_time: 0m, expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', exp_samples: []}
      - {eval_time: 1m, expr: *firing, exp_samples: [&failed {labels: '{alertname="RefitFailed"}', value: 1}]}
      - {eval_time: 2m, expr: *firing, exp_samples: [*failed, &overdue {labels: '{alertname="RefitOverdue"}', value: 1}]}
      - {eval_time: 12m, expr: *firing, exp_samples: [{labels: '{alertname="RefitInputsUnchanged"}', value: 1}]}

  - name: a store or a scheduler that is down ends no alert
    interval: 1m
    input_series:
      - {series: 'up{job="repsi-scheduler", instance="s"}', values: 1x10 0x9 1}
      - {series: 'repsi_refit_store_up{instance="s"}', values: 1 0x9 stale _x9 1}
      - {series: 'repsi_refit_consecutive_failures{refit="corporate", instance="s"}', values: 1 stale _x19 0}
      - {series: 'repsi_refit_overdue{refit="corporate", instance="s"}', values: 1 stale _x19 0}
    promql_expr_test:
      - {eval_time: 10m, expr: *firing, exp_samples: [*failed, *overdue]}
      - {eval_time: 20m, expr: *firing, exp_samples: [*failed, *overdue, {labels: '{alertname="SchedulerDown"}', value: 1}]}
      - {eval_time: 21m, expr: *firing, exp_samples: []}

  - name: the last scheduler goes down
    interval: 1m
    input_series:
      - {series: 'up{job="repsi-scheduler", instance="s"}', values: 0x6}
      - {series: 'up{job="repsi-scheduler", instance="t"}', values: 1x3 0x2}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing, exp_samples: []}
      - {eval_time: 6m, expr: *firing, exp_samples: [{labels: '{alertname="SchedulerDown"}', value: 1}]}
