"""Pictures. Importing any module here imports matplotlib, so callers do that only when they draw."""
