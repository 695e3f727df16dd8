"""Complex subbands, and CW-SSIM between them."""
