"""The t-nn graph, its weights and its geodesics. It knows nothing of images."""
