"""Many runs of a scenario, on this machine's cores or on a Dask cluster: what `compare` and `sweep` are made of."""
