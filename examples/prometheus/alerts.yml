# Alert rules for sparse-fusion centers that Prometheus scrapes under the job name "sparse-fusion".
groups:
  - name: sparse-fusion
    rules:
      - alert: FusionCenterDown
        expr: up{job="sparse-fusion"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The center at {{ $labels.instance }} does not answer.

      - alert: FusionCannotStore
        expr: sparse_fusion_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The center at {{ $labels.instance }} cannot write its journal.

      - alert: FusionModelFailed
        expr: sparse_fusion_failed == 1
        labels: {severity: critical}
        annotations:
          summary: The model {{ $labels.model }} has failed, and takes no samples.

      - alert: FusionEstimateStalled
        expr: sparse_fusion_queued_samples > 0 and changes(sparse_fusion_instances_total[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Samples wait, but the estimate does not advance.

      - alert: FusionSensorLost
        expr: sparse_fusion_sensor_lost == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The sensor {{ $labels.sensor }} is lost.

      - alert: FusionSensorSilent
        expr: sparse_fusion_sensor_silent == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The sensor {{ $labels.sensor }} is connected, but sends no samples.

      - alert: FusionSensorLeftOut
        expr: sparse_fusion_sensor_left_out == 1 and sparse_fusion_sensor_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The sensor {{ $labels.sensor }} is stuck, or disagrees with the others.

      # This one needs a center with --tolerance, whose hysteresis keeps it from flapping.
      - alert: FusionSensorOutOfTolerance
        expr: >-
          sparse_fusion_sensor_bias
          and sparse_fusion_sensor_out_of_tolerance == 1 and sparse_fusion_sensor_up == 1
        labels: {severity: warning}
        annotations:
          summary: The sensor {{ $labels.sensor }} reads {{ $value | humanizePercentage }} off.

      - alert: FusionManySamplesSetAside
        expr: >-
          sparse_fusion_set_aside_share > 0.05
          unless ignoring (sensor) sparse_fusion_sensor_flagged == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Many samples are set aside, and no flagged sensor explains that.
