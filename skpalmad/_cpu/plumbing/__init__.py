"""What kernels are built from: compiling and caching, explicit vectors, and an FFT."""
