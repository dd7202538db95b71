"""The tabs of the dashboard: widgets and gestures around the charts of `figures`."""
