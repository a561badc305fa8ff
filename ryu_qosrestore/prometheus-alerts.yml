# Prometheus alert rules for qosrestore. `qosrestore alert-rules` prints this file.
#
# Scrape all the controllers of one network in one job, whose name begins with "qosrestore".
# A standby reports on the network too, so its figures are left out. Alerts on the network carry
# no `instance`, so that they last through a takeover.
groups:
  - name: qosrestore-connections
    rules:
      - alert: QosRestoreConnectionDown
        expr: >-
          group without (instance, state) (qosrestore_connection_degraded{state="down"}
          unless on (job, instance) qosrestore_role{role="standby"} == 1)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Connection {{ $labels.connection }} is down
          description: "`qosrestore connection show` says why."

      - alert: QosRestoreConnectionLosesPackets
        expr: >-
          group without (instance) (qosrestore_connection_lossy
          unless on (job, instance) qosrestore_role{role="standby"} == 1)
        labels:
          severity: critical
        annotations:
          summary: Connection {{ $labels.connection }} has a path that loses packets at {{ $labels.suspects }}
          description: "`qosrestore connection diagnose` shows the counters of every hop."

      - alert: QosRestoreConnectionDegraded
        expr: >-
          group without (instance, state) (qosrestore_connection_degraded{state!="down"}
          unless on (job, instance) qosrestore_role{role="standby"} == 1
          unless on (job, connection) qosrestore_connection_lossy)
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Connection {{ $labels.connection }} has less than it asked for
          description: "`qosrestore connection show` says what it lacks."

      - alert: QosRestoreConnectionsNotEnforced
        expr: >-
          max without (instance) (qosrestore_connections_unenforced
          unless on (job, instance) qosrestore_role{role="standby"} == 1) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Connections that lack a queue or a policer: {{ $value }}"
          description: >-
            Their bounds can be broken, or they can break those of others. The metric
            qosrestore_connection_unenforced names them, and their warnings give the cause.

  - name: qosrestore-network
    rules:
      - alert: QosRestoreLinkLosesPackets
        expr: >-
          group without (instance) (qosrestore_link_lossy == 1
          unless on (job, instance) qosrestore_role{role="standby"} == 1)
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} loses packets
          description: Connections are moved off it, and new paths keep off it.

      - alert: QosRestoreSwitchLosesPackets
        expr: >-
          group without (instance) (qosrestore_switch_lossy == 1
          unless on (job, instance) qosrestore_role{role="standby"} == 1)
        labels:
          severity: warning
        annotations:
          summary: Switch {{ $labels.switch }} loses packets
          description: "`qosrestore connection diagnose` shows the counters of every hop."

      - alert: QosRestoreLinkDown
        expr: >-
          group without (instance) (qosrestore_link_up == 0
          unless on (job, instance) qosrestore_role{role="standby"} == 1)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} is down
          description: "If it is gone for good, run `qosrestore link forget`."

      - alert: QosRestoreLinkDelayTooLow
        expr: group without (instance) (qosrestore_link_delay_too_low == 1)
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} has more delay than its bounds count
          description: "Correct it in the topology file, or with `qosrestore link set --delay`."

      - alert: QosRestoreSwitchesDisconnected
        expr: >-
          max without (instance, state) (qosrestore_switches{state="disconnected"}
          unless on (job, instance) qosrestore_role{role="standby"} == 1) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Switches that are not connected to the controller: {{ $value }}"
          description: "`qosrestore status` names them."

  - name: qosrestore-controllers
    rules:
      - alert: QosRestoreNoActive
        expr: >-
          group by (job) (qosrestore_role or up{job=~"qosrestore.*"})
          unless on (job) qosrestore_role{role="active"} == 1
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: No controller of {{ $labels.job }} is active
          description: The switches go on forwarding, but nothing is repaired or booked.

      # A sole controller with SQLite can have none. One that could not take over does not count.
      - alert: QosRestoreNoStandby
        expr: >-
          group by (job) (qosrestore_database_shared == 1
          and on (job, instance) qosrestore_role{role="active"} == 1)
          unless on (job) (qosrestore_role{role="standby"} == 1
          and on (job, instance) qosrestore_database{state=~"ok|behind"} == 1
          unless on (job, instance) (qosrestore_switches{state="connected"}
          < on (job) group_left () max by (job) (qosrestore_switches{state="connected"})))
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: No standby of {{ $labels.job }} is ready to take over
          description: None answers, or it lacks the database or some of the active's switches.

      - alert: QosRestoreControllerDown
        expr: up{job=~"qosrestore.*"} == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The controller at {{ $labels.instance }} does not answer
          description: It has stopped, cannot be reached, or refuses the token of the scrape.

      - alert: QosRestoreDatabase
        expr: qosrestore_database{state=~"unreachable|behind"} == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The database of {{ $labels.instance }} is {{ $labels.state }}
          description: "`qosrestore status` says what to do."

      - alert: QosRestoreWebhookBehind
        expr: qosrestore_webhook_oldest_event_seconds > 90
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: Events of {{ $labels.instance }} have waited {{ $value | humanizeDuration }} for the webhook
          description: "Its receiver is too slow, or fails; `qosrestore status` then gives the cause."

      - alert: QosRestoreWebhookDropsEvents
        expr: increase(qosrestore_webhook_dropped_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Events of {{ $labels.instance }} for the webhook were dropped ({{ $labels.cause }})
          description: The receiver should fetch the state again.
