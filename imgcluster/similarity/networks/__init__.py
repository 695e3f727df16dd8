"""The cues that come from neural networks. Each needs an extra, and is off unless asked for."""
