"""The bindings beside `_core`, and the choice of instruction set. Their C is in kernels/."""
