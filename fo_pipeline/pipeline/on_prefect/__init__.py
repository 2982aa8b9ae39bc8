"""The Prefect side: the audit's flow, the server, and serving on a schedule."""
