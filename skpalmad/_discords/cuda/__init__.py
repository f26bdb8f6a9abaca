"""The CUDA back end: NVRTC compilation, driver calls and kernel launches."""
