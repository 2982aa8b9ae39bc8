"""Flag and repair bad samples. The archive keeps raw values; this runs on every read."""
