"""The Dask side of an audit: the cluster, what its workers run, and the client that gathers their results."""
