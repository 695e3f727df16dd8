"""CW-SSIM's transform and kernels, and the blend of any cues. It knows no cue by its name."""
