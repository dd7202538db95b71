"""The server, the frame of the page, and the tabs that every kind of run has."""
