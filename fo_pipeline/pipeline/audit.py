"""Carry out a plan. The audit, the backfill and the nightly audit all come through `run`."""

from __future__ import annotations

from contextlib import suppress

from fo_pipeline.errors import PipelineError
from fo_pipeline.pipeline.on_dask.auditor import Auditor
from fo_pipeline.pipeline.on_dask.cluster import dask_cluster
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.pipeline.progress import Progress
from fo_pipeline.pipeline.summary import AuditFailed, Summary


def run(plan: Plan, progress: Progress | None = None, *, keep_news: bool = False) -> Summary:
    """Audit what the plan has as due in a Prefect flow, or start nothing if nothing is.

    An event that grew severe is in one summary only. With `keep_news` it is in each until the caller, having passed it
    on, calls the summary's `mark_told`. Raises `AuditFailed`, after all else is done, if some of the work failed.
    """
    try:
        summary = _run(plan, progress)
    except AuditFailed as failed:
        if not keep_news:
            with suppress(PipelineError, OSError):  # the next run tells it again
                failed.summary.mark_told()
        raise
    if not keep_news:
        summary.mark_told()
    return summary


def _run(plan: Plan, progress: Progress | None) -> Summary:
    if not (plan.parts or plan.outside or plan.long_events):
        summary = Summary(plan)
        summary.read_back()
        return summary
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
