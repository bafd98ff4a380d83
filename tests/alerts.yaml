# For `promtool test rules`: one job fails 2% of its checks, and the other only denies.
rule_files: [../deploy/monitoring/alerts.yaml]
tests:
- interval: 1m
  input_series:
  - {series: 'cedargate_decisions_total{job="a",reason="permitted"}', values: 0+98x20}
  - {series: 'cedargate_decisions_total{job="a",reason="store_unavailable"}', values: 0+2x20}
  - {series: 'cedargate_decisions_total{job="b",reason="not_permitted"}', values: 0+100x20}
  - {series: 'cedargate_bundle_info{job="a",instance="1",revision="x"}', values: 1x20}
  - {series: 'cedargate_bundle_info{job="a",instance="2",revision="x"}', values: 1x20}
  - {series: 'cedargate_bundle_info{job="b",instance="1",revision="x"}', values: 1x20}
  - {series: 'cedargate_bundle_info{job="b",instance="2",revision="y"}', values: 1x20}
  alert_rule_test:
  - eval_time: 15m
    alertname: CedargateCannotDecide
    exp_alerts:
    - exp_labels: {job: a, severity: critical}
      exp_annotations: {summary: Over 1% of the checks of a are answered with 503.}
  - eval_time: 15m
    alertname: CedargateRevisionsDiffer
    exp_alerts:
    - exp_labels: {job: b, severity: warning}
      exp_annotations: {summary: The instances of b enforce different revisions.}
