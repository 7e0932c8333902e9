"""A benchmark is a module in this folder with a function `measure()` that yields figures."""
