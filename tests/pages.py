"""A page without a browser or a server. Its jobs run at once."""

from haplolens_app.page.session import Session
from haplolens_app.shell.frame import Shell


def opened(run):
    session = Session(run.path.parent)
    session.show(run)
    return Shell(session)


def view(shell, tab):
    shell.store.tab = tab
    return shell._views[tab]
