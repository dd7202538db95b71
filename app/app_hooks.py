"""`panel serve app` reads this before it listens, and so before it shows a login page."""

from haplolens_app.shell.guard import guard_server

guard_server()
