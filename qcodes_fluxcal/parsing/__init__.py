"""Text, YAML, JSON and units to values."""
