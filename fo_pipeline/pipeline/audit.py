"""Carry out a plan. The audit, the backfill and the nightly audit all come through `run`."""

from __future__ import annotations

from fo_pipeline.pipeline.on_dask.auditor import Auditor
from fo_pipeline.pipeline.on_dask.cluster import dask_cluster
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.pipeline.progress import Progress
from fo_pipeline.pipeline.summary import Summary


def run(plan: Plan, progress: Progress | None = None) -> Summary:
    """Audit the plan's parts in a Prefect flow, or start nothing if there are none.

    Raises `AuditFailed`, after all else is done, if some of them failed.
    """
    if not plan.parts and not plan.outside:
        return Summary(plan)
    from fo_pipeline.pipeline.on_prefect.audit_flow import run_flow  # importing Prefect takes a second
    from fo_pipeline.pipeline.on_prefect.prefect_api import prefect_api

    progress = progress or Progress(plan)
    with prefect_api() as wait_for_api:
        plan.store.prepare()
        with dask_cluster(plan.request.scheduler, plan.settings.run, progress.blocks) as cluster:
            auditor = Auditor(plan, cluster, progress.scanned)
            for part in plan.parts[:1]:  # the workers need not wait for an embedded server
                auditor.start_scanning(part)
            wait_for_api()
            return run_flow(auditor, progress)
