"""Keys, cache, cluster and result stores. It knows nothing of reliability."""
