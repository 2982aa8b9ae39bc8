"""Other people's Zarr stores, read in place."""
