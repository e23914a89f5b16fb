"""Scripts that build and check the book. Run each from the checkout as `python -m tools.NAME`."""
