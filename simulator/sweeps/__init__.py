"""Many variants of one scenario, on Dask."""
