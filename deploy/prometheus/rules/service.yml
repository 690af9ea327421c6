groups:
  - name: repsi-service
    rules:
      - alert: NoWorker
        expr: absent(up{job="repsi-worker"} == 1)
        for: 1m
        labels: {severity: critical, team: operations}
        annotations:
          summary: No worker answers
          description: No market is being watched. If the workers run, check the token that Prometheus sends.

      - alert: WorkerDown
        expr: up{job="repsi-worker"} == 0
        for: 1m
        labels: {severity: warning, team: operations}
        annotations:
          summary: "Worker {{ $labels.instance }} does not answer"
          description: Other workers take its markets. Read its log, and start it again.

      - alert: WorkerStuck
        expr: repsi_stuck == 1
        for: 1m
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Worker {{ $labels.instance }} is stuck"
          description: Its /healthz says why. Restart it.

      - alert: WorkerNotReady
        expr: repsi_trouble == 1
        for: 2m
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Worker {{ $labels.instance }} cannot apply ticks ({{ $labels.cause }})"
          description: Its /readyz and its log say why. It goes on by itself once the cause has gone.

      - alert: StoreDown
        expr: max by (instance) (repsi_store_up or repsi_refit_store_up) == 0
        for: 1m
        labels: {severity: critical, team: operations}
        annotations:
          summary: "{{ $labels.instance }} cannot read the store"
          description: Until it can, undelivered messages and failed refits may go unseen.

      - alert: ConsumerLag
        expr: max by (partition) (repsi_consumer_lag_messages) > 1000
        for: 5m
        labels: {severity: warning, team: operations}
        annotations:
          summary: "Partition {{ $labels.partition }} of the tick topic lags"
          description: '{{ $value | printf "%.0f" }} messages wait. Send ticks in arrays, or add a worker.'

      - alert: TicksRejected
        expr: sum by (reason) (increase(repsi_ticks_rejected_total[15m])) > 0
        labels: {severity: info, team: operations}
        annotations:
          summary: "Ticks are being set aside: {{ $labels.reason }}"
          description: /api/rejected has them.

      - alert: AlertsUndelivered
        expr: max by (destination) (repsi_outbox_oldest_age_seconds or repsi_refit_outbox_oldest_age_seconds) > 300
        keep_firing_for: 2m
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Messages for {{ $labels.destination }} are not being delivered"
          description: The oldest has waited {{ $value | humanizeDuration }}. Mend the receiver, and the backlog follows.

      - alert: NotificationsFailing
        expr: sum by (integration) (increase(alertmanager_notifications_failed_total[15m])) > 0
        labels: {severity: critical, team: operations}
        annotations:
          summary: "Alertmanager cannot send by {{ $labels.integration }}"
          description: Its log says why. Check alertmanager.yml and its secrets.
