"""Studies made of many runs: the uncertainty budget and parameter sweeps, on local processes or a Dask cluster."""
