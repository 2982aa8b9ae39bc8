"""The nightly audit as a site deploys it. Retries, timeouts and hooks of your own go here."""

from fo_pipeline.pipeline import flows

# A second attempt redoes only what failed, and is early enough for the morning.
nightly_audit = flows.nightly_audit.with_options(retries=1, retry_delay_seconds=30 * 60)
