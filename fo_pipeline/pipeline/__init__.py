"""Plan an audit, fan it out on Dask, and orchestrate it with Prefect."""

import os

# Prefect reads these as it is imported, and every process that it or we start inherits them.
os.environ.update(
    DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false", PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false"
)
