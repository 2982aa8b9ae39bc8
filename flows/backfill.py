"""The backfill as a site deploys it. Retries, timeouts and hooks of your own go here."""

from fo_pipeline.pipeline import flows

# Each attempt resumes, so a long backfill outlasts a restart of the Dask scheduler or of S3.
backfill = flows.backfill.with_options(retries=3, retry_delay_seconds=10 * 60)
