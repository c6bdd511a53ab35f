"""Triton kernels. Each has plain torch beside it as its reference and fallback."""
