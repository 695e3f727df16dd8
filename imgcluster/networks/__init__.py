"""The neural networks behind two of the cues. Each needs an extra, and is off unless asked for."""
