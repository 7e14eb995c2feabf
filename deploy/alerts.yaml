# Prometheus rules for a scrape job named wr3. docs/operations.md says what to do about each.
groups:
  - name: wr3
    rules:
      - alert: Wr3Down
        expr: up{job="wr3"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: The controller does not answer.}
      - alert: Wr3NotPublishing
        expr: wr3_connected == 0 and wr3_standby == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: The controller has no connection to the broker.}
      - alert: Wr3SecondController
        expr: wr3_standby == 1
        for: 5m
        labels: {severity: info}
        annotations: {summary: Another controller is in charge of this prefix.}
      - alert: Wr3NoBound
        # NaN is the one value that differs from itself.
        expr: wr3_bound != wr3_bound and wr3_connected == 1 unless wr3_paused == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Nothing is guaranteed about utilisation.}
      - alert: Wr3BoundAboveOne
        expr: wr3_bound > 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The mesh is overloaded, or a failure could overload it."}
      - alert: Wr3NodesUnreachable
        expr: >
          wr3_nodes_unreachable - wr3_nodes_drained_unreachable >
          min_over_time((wr3_nodes_unreachable - wr3_nodes_drained_unreachable)[1d:1m])
        for: 5m
        labels: {severity: warning}
        annotations: {summary: More nodes are cut off than earlier today.}
      - alert: Wr3NodesMissing
        expr: wr3_nodes_missing > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Nodes are missing: {{ $value }}."}
      - alert: Wr3NoGateway
        expr: wr3_nodes_without_gateway > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Nodes have no way to a gateway: {{ $value }}."}
      - alert: Wr3Undelivered
        expr: wr3_undelivered_bits_per_second > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value | humanize }}bit/s of demand has no path."}
      - alert: Wr3StillPaused
        expr: wr3_paused == 1
        for: 6h
        labels: {severity: info}
        annotations: {summary: wr3 has been paused for six hours.}
      - alert: Wr3StillDrained
        expr: wr3_drained > 0
        for: 3d
        labels: {severity: info}
        annotations: {summary: Something has been drained for three days.}
      - alert: Wr3Problem
        expr: wr3_problem == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The status shows a {{ $labels.kind }} problem."}
      - alert: Wr3UplinkDead
        expr: wr3_uplink_state{state="dead"} == 1 unless ignoring (state) wr3_node_drained
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The uplink of {{ $labels.node }} is dead."}
      - alert: Wr3UplinkFull
        expr: avg_over_time(wr3_uplink_load_bits_per_second[1h]) > 0.9 * wr3_uplink_capacity_bits_per_second
        for: 1h
        labels: {severity: info}
        annotations: {summary: "The uplink of {{ $labels.node }} stays full, {{ $labels.direction }}stream."}
      - alert: Wr3SlowFailover
        expr: histogram_quantile(0.9, rate(wr3_failover_seconds_bucket[1h])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: New tables take over half a second to reach the broker.}
      - alert: Wr3MessagesRefused
        expr: rate(wr3_messages_refused_total[10m]) > 0.05
        for: 10m
        labels: {severity: info}
        annotations: {summary: "Messages are being refused as {{ $labels.reason }}."}
