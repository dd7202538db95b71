"""A server, and a page driven with the mouse: for the browser tests and the dashboard's benchmark."""

import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

PATIENCE = 40  # seconds; a wait ends as soon as it is met
HOSTILE = ("<script>window.hacked=1</script><img src=x onerror=window.hacked=1>", "=1+1")
_PLOT = """
const plot = [...window.Bokeh?.documents?.[0]?.all_models ?? []].findLast((model) => model.name == name)
const view = plot && Bokeh.index.find_one(plot)
"""


def launch(playwright):
    """The system's Chromium, or else Playwright's own."""
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return playwright.chromium.launch(executable_path=found)


@contextmanager
def serving(*arguments, cwd=None, port=0):
    """`haplolens ARGUMENTS`, by default on a free port. Yields the process, which has a `url`."""
    command = [sys.executable, "-c", "from haplolens_app.cli import main; main()", *map(str, arguments)]
    with subprocess.Popen(
        [*command, "--no-browser", "--port", str(port)], stdout=subprocess.PIPE, text=True, cwd=cwd
    ) as process:
        try:
            process.url = next(found[0] for line in process.stdout if (found := re.search(r"http://\S+", line)))
            yield process
        finally:
            process.kill()


class Tunnel:
    """Stands in for `ssh -L` to a server of the tests. It can be closed, or hang as when a laptop sleeps."""

    def __init__(self, url):
        self._far, self._port, self._sockets, self._hung = urlsplit(url).port, 0, [], set()
        self.open()
        self.url = f"http://localhost:{self._port}/"

    def open(self):
        listener = socket.create_server(("127.0.0.1", self._port))
        self._port = listener.getsockname()[1]
        self._sockets.append(listener)
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def close(self):
        while self._sockets:
            with self._sockets.pop() as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def hang(self):
        """The connections that are open pass nothing on from now, and are never closed. New ones work."""
        self._hung |= set(self._sockets)

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", self._far))
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, target):
        with suppress(OSError):
            while data := source.recv(2**16):
                if source not in self._hung:
                    target.sendall(data)
            if source not in self._hung:
                target.shutdown(socket.SHUT_WR)


class Screen:
    """One browser tab. It keeps every console error, and every request that leaves the page's own server."""

    def __init__(self, browser, url, size=(1440, 900)):
        self.page = page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.problems = []
        own = (url.rsplit("/", 1)[0], "data:", "blob:")
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("request", lambda request: request.url.startswith(own) or self.problems.append(request.url))
        page.goto(url)
        page.wait_for_function("window.Bokeh?.documents?.[0]?.is_idle")

    def until(self, condition):
        """Wait for `condition()` to be true, and return it."""
        deadline = time.monotonic() + PATIENCE
        while not (outcome := condition()):
            assert time.monotonic() < deadline, f"waited in vain; the page says: {self.problems or self.notices()}"
            self.page.wait_for_timeout(30)
        return outcome

    def notices(self):
        return self.page.locator(".text.status").all_inner_texts()

    def ask(self, name, expression):
        """Evaluate JavaScript that sees the `plot` of this name and its `view`; None if it is not drawn yet."""
        return self.page.evaluate(f"(name) => {{ {_PLOT}; return view?.frame ? {expression} : null }}", name)

    def ready(self, name="Heatmap"):
        shown = "getComputedStyle(view.el).opacity == 1 && view.frame.bbox.width > 20"
        self.until(lambda: self.ask(name, f"plot.renderers.length > 0 && view.has_finished() && {shown}"))
        if name == "Heatmap" and not self.ask("Ideogram", "view.has_finished()"):  # the rest of Explore follows it
            self.ready("Ideogram")
        self.page.locator("#loader").wait_for(state="hidden")
        return self

    def window(self, name="Heatmap"):
        """Left, right, bottom and top."""
        return self.ask(name, "[plot.x_range.start, plot.x_range.end, plot.y_range.start, plot.y_range.end]")

    def marks(self, name, kind, column):
        """A column of each of a plot's marks of one kind, such as `points` or `labels`."""
        marks = f"plot.renderers.filter((mark) => mark.name == '{kind}')"
        return self.ask(name, f"{marks}.map((mark) => [...mark.data_source.data.{column}])") or []

    def labels(self, name):
        return [text for texts in self.marks(name, "labels", "text") for text in texts]

    def pixel(self, name, x, y):
        """Where a point of a plot's data is on the screen."""
        corner = "view.el.getBoundingClientRect()"
        return self.ask(
            name, f"[{corner}.x + view.frame.x_scale.compute({x}), {corner}.y + view.frame.y_scale.compute({y})]"
        )

    @contextmanager
    def _holding_shift(self, shift):
        if shift:
            self.page.keyboard.down("Shift")
        yield
        if shift:
            self.page.keyboard.up("Shift")

    def tap(self, name, x, y, shift=False):
        with self._holding_shift(shift):
            self.page.mouse.click(*self.pixel(name, x, y))

    def drag(self, name, points, shift=False):
        first, *rest = (self.pixel(name, x, y) for x, y in points)
        with self._holding_shift(shift):
            self.page.mouse.move(*first)
            self.page.mouse.down()
            for point in rest:
                self.page.mouse.move(*point, steps=6)
            self.page.mouse.up()

    def lasso(self, name, left, right, bottom, top, shift=False):
        self.drag(name, [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)], shift)

    def wheel(self, name, x, y, turn=-300):
        self.page.mouse.move(*self.pixel(name, x, y))
        self.page.mouse.wheel(0, turn)

    def hover(self, name, x, y):
        """The lines of the tooltip at a point."""
        left, top = self.pixel(name, x, y)
        self.page.mouse.move(left, top - 1)
        self.page.mouse.move(left, top)
        tip = self.page.locator(".bk-tooltip-content").locator("visible=true")
        return tip.first.inner_text().strip().splitlines() if tip.count() else []

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True).locator("visible=true").first

    def click(self, name):
        self.button(name).click()

    def text(self, text):
        return self.page.get_by_text(text).locator("visible=true").first

    def sees(self, text):
        self.text(text).wait_for()

    def option(self, name):
        """An entry of the open list. Its role depends on the version of panel-material-ui."""
        first, second = (self.page.get_by_role(role, name=name, exact=True) for role in ("option", "menuitem"))
        return first.or_(second)

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label, exact=True).locator("visible=true").first.click()
        self.option(option).click()
        self.page.locator(".MuiPopover-root").wait_for(state="detached")

    def type(self, label, text, enter=True):
        field = self.page.get_by_role("textbox", name=re.compile(f"^{label}")).locator("visible=true").first
        field.fill(text)
        if enter:
            field.press("Enter")

    def download(self, name):
        with self.page.expect_download() as download:
            self.click(name)
        return download.value.path().read_bytes()
