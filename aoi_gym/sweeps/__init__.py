"""Grids of policies and scenarios, on local cores or a Dask cluster."""
