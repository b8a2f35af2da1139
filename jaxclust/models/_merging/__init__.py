"""Join a mixture's components into curved clusters (b-DBSCAN, by Argiento and others)."""
