"""The lake report as a site deploys it. Retries, timeouts and hooks of your own go here."""

from fo_pipeline.pipeline import flows

lake_report = flows.lake_report.with_options(retries=1, retry_delay_seconds=5 * 60)
