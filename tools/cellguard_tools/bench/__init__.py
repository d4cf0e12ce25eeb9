"""The measurements behind docs/figures.md: `python -m cellguard_tools.bench [NAME ...]`."""
