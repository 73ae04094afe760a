# The thresholds are starting points: set them from your lead times.
groups:
  - name: remlife-assets
    rules:
      - alert: AssetFailed
        expr: remlife_reliability < 0.5
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.asset }} has probably failed."

      - alert: AssetLifeLow
        expr: remlife_rul_seconds{percentile="5"} < 7 * 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} has a 5% chance of failing within {{ $value | humanizeDuration }}."

      - alert: AssetUsageLow
        expr: remlife_rul_usage{percentile="5", unit="cycle"} < 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} has a 5% chance of failing within {{ $value | humanize }} cycles."

      - alert: AssetMissionAtRisk
        expr: remlife_mission_reliability < 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} has a {{ $value | humanizePercentage }} chance of finishing its mission."

      - alert: AssetInspectionOverdue
        expr: time() - remlife_inspection_due_timestamp_seconds > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} was due for inspection {{ $value | humanizeDuration }} ago."

      - alert: AssetSilent
        expr: remlife_silent == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The readings of {{ $labels.asset }} have stopped coming."

      - alert: AssetModelMismatch
        expr: remlife_model_mismatch == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The readings of {{ $labels.asset }} contradict the model {{ $labels.model }}."

      - alert: AssetsInError
        expr: remlife_assets{status="error"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Assets without a forecast: {{ $value }}. See /v1/assets?status=error."

  - name: remlife-service
    rules:
      - alert: RemlifeDown
        expr: up{job="remlife"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The API or its store does not answer, so no asset alert can fire."

      - alert: RemlifeNoWorker
        expr: remlife_workers == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No worker is alive. Readings are kept, but forecasts stand still."

      - alert: RemlifeBacklog
        expr: remlife_backlog_age_seconds > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Forecasts are {{ $value | humanizeDuration }} behind their readings. Add workers."

      - alert: RemlifeReadingsRejected
        expr: rate(remlife_readings_rejected_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Readings keep being rejected: {{ $labels.reason }}."
