# For `promtool test rules`. All is well for 20 minutes, and then all goes wrong.
rule_files: [../../../../examples/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="sparse-fusion", instance="c"}', values: 1x9 0 1x9 0x30}
      - {series: 'sparse_fusion_healthy{instance="c"}', values: 1x20 0x30}
      - {series: 'sparse_fusion_failed{model="b7"}', values: 0x20 1x30}
      - {series: 'sparse_fusion_instances_total{model="b7"}', values: 0+1x20 20x30}
      - {series: 'sparse_fusion_queued_samples{model="b7"}', values: 5x50}
      - {series: 'sparse_fusion_instances_total{model="idle"}', values: 9x50}
      - {series: 'sparse_fusion_queued_samples{model="idle"}', values: 0x50}
      - {series: 'sparse_fusion_sensor_lost{sensor="a"}', values: 0x9 1 1 0x8 1x30}
      - {series: 'sparse_fusion_sensor_silent{sensor="b"}', values: 0x20 1x30}
      - {series: 'sparse_fusion_sensor_up{sensor="c"}', values: 1x50}
      - {series: 'sparse_fusion_sensor_left_out{sensor="c"}', values: 0x20 1x30}
      - {series: 'sparse_fusion_sensor_flagged{sensor="c"}', values: 0x20 1x30}
      - {series: 'sparse_fusion_sensor_bias{sensor="c"}', values: -0.02x20 -0.19x30}
      - {series: 'sparse_fusion_sensor_out_of_tolerance{sensor="c"}', values: 0x20 1x30}
      - {series: 'sparse_fusion_sensor_up{sensor="gone"}', values: 0x50}
      - {series: 'sparse_fusion_sensor_left_out{sensor="gone"}', values: 1x50}
      - {series: 'sparse_fusion_set_aside_share', values: 0x20 0.2x30}
      - {series: 'sparse_fusion_set_aside_share{model="b7"}', values: 0.01x20 0.2x30}
    promql_expr_test:
      - expr: max_over_time(ALERTS{alertstate="firing"}[20m])
        eval_time: 20m
        exp_samples: []
      - expr: count by (alertname, model, sensor) (ALERTS{alertstate="firing"})
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="FusionCenterDown"}', value: 1}
          - {labels: '{alertname="FusionCannotStore"}', value: 1}
          - {labels: '{alertname="FusionModelFailed", model="b7"}', value: 1}
          - {labels: '{alertname="FusionEstimateStalled", model="b7"}', value: 1}
          - {labels: '{alertname="FusionSensorLost", sensor="a"}', value: 1}
          - {labels: '{alertname="FusionSensorSilent", sensor="b"}', value: 1}
          - {labels: '{alertname="FusionSensorLeftOut", sensor="c"}', value: 1}
          - {labels: '{alertname="FusionSensorOutOfTolerance", sensor="c"}', value: 1}
          - {labels: '{alertname="FusionManySamplesSetAside", model="b7"}', value: 1}
    alert_rule_test:
      - alertname: FusionSensorOutOfTolerance
        eval_time: 45m
        exp_alerts:
          - exp_labels: {sensor: c, severity: warning}
            exp_annotations: {summary: The sensor c reads -19% off.}
