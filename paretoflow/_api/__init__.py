"""The public functions and the result object; `paretoflow` itself exports them."""
