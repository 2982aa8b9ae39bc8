# Deployments for a site that runs Prefect workers: `prefect deploy --all`. docs/production.md has the steps.
# `fo-pipeline serve` needs none of this.
name: fo-pipeline

# The worker runs the flows from this checkout. Use a git_clone step instead if it is on another machine.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $FO_PIPELINE_CHECKOUT }}"

definitions:
  pool: &pool
    name: fo-pipeline
    job_variables:
      env:
        DO_NOT_TRACK: "1"

# Prefect replaces a deployment of the same name without asking: for a second archive, change the three names.
deployments:
  - name: nightly
    entrypoint: flows/nightly_audit.py:nightly_audit
    work_pool: *pool
    concurrency_limit: 1
    schedules:
      - cron: "0 2 * * *"
        timezone: &zone UTC
    parameters:
      timezone: *zone
      archive: "{{ $FO_PIPELINE_ARCHIVE }}"
      results: "{{ $FO_PIPELINE_RESULTS }}"

  - name: on-request
    entrypoint: flows/backfill.py:backfill
    work_pool: *pool
    concurrency_limit: 1
    parameters:
      archive: "{{ $FO_PIPELINE_ARCHIVE }}"
      results: "{{ $FO_PIPELINE_RESULTS }}"

  - name: scheduled
    entrypoint: flows/lake_report.py:lake_report
    work_pool: *pool
    concurrency_limit: 1
    schedules:
      - cron: "0 6 * * 1"
        timezone: *zone
    parameters:
      timezone: *zone
      results: "{{ $FO_PIPELINE_RESULTS }}"
