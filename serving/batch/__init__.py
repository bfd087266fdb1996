"""Scoring a cohort of recordings, on this machine or on a Dask cluster."""
