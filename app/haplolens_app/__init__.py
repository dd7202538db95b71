"""The command line and the dashboard. Nothing here is public API, and nothing here holds statistics."""
