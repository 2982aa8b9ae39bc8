"""IEEE C37.118.2 frames, as captured from a stream or as BPA's PDAT files hold them."""
