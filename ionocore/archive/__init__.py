"""The Zarr layout, written and read."""
