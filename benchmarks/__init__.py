"""Speed and memory. Each module in `__main__.NAMES` has a `measure()` that yields figures."""
