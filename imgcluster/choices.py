"""The values that options can take. Imports nothing, so that the command line starts quickly."""

PRESETS = ("default", "paper")
TRANSFORMS = ("steerable", "morlet")
SEARCHES = ("auto", "exact", "approximate")

MEMORY_MB = 1024
