# What differs from site to site. Nothing secret goes here.
apiVersion: v1
kind: ConfigMap
metadata:
  name: environment
data:
  ARCHIVE_URL: s3://grid/pmu.zarr
  RESULTS_URL: s3://grid/results
  INBOX_URL: s3://grid/inbox # empty if the archive is someone else's
  AUDIT_CRON: 0 2 * * *
  AUDIT_TIMEZONE: UTC
  FO_PIPELINE_RUN__REPORTS_URL: http://127.0.0.1:4280 # where readers reach the service `reports`
  AWS_DEFAULT_REGION: us-east-1
  # AWS_ENDPOINT_URL: https://s3.example.com
---
# /config in the runner and the workers: a table of sites or a mapping file goes here too.
apiVersion: v1
kind: ConfigMap
metadata:
  name: files
data:
  settings.toml: |
    method = "fused"
