"""Starts or joins the Dask workers, and runs tasks on them."""
