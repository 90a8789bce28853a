"""Run many variants of one scenario in parallel on Dask, and compare them.

`running` is the entry point. `variants` expands the `[sweep]` table, `jobs` turns each variant into
a job, and `batches` runs the jobs. Finished jobs are saved, so an interrupted sweep can resume.
"""
