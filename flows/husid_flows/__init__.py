"""How work is started: Prefect flows, the Dask cluster and the command line."""
