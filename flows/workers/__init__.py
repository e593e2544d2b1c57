"""Where a day is solved: in this process, in worker processes, or on a Dask cluster."""
