"""The neural networks behind two of the cues: their weights, their graphs, and running those.

Each needs an extra, and is off unless it is asked for.
"""
