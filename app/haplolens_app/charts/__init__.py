"""A plot is described once, as a `Chart`, and drawn twice: live with Bokeh, and as a file with matplotlib."""
