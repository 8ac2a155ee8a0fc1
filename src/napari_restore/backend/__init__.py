"""The only code that tells NumPy from CuPy: arrays, transforms, fused kernels and devices."""
