"""From kernels, blocks and a model's programs to machine code."""
