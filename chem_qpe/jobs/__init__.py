"""YAML, a mapping or keywords to a checked `Job`. Nothing here is slow to import."""
