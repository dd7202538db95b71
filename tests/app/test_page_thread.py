"""A server in this process, whose event loop is stepped so that two batches meet in every way that they can."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import panel as pn
import pytest
from bokeh.models import Column, Div
from bokeh.util.token import generate_jwt_token, generate_session_id
from panel.io.server import get_server
from tornado.ioloop import IOLoop
from tornado.websocket import websocket_connect

from haplolens_app.page.thread import ServerThread

EVENT = {"type": "event", "name": "document_ready", "values": {"type": "map"}}
READY = json.dumps({"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": EVENT}]})


async def with_page(trial):
    made = asyncio.get_running_loop().create_future()

    def page():
        text, document = pn.pane.Str(""), pn.state.curdoc
        thread = ServerThread(document)
        pn.state.onload(lambda: made.set_result((thread, text, document)))
        return text

    server = get_server({"/": page}, port=0, address="127.0.0.1", loop=IOLoop.current(), start=False)
    server.start()
    token = generate_jwt_token(generate_session_id())
    socket = await websocket_connect(f"ws://127.0.0.1:{server.port}/ws", subprotocols=["bokeh", token])
    await socket.read_message()
    for part in ('{"msgid":"1","msgtype":"PATCH-DOC"}', "{}", READY):
        await socket.write_message(part)

    async def receives(text):
        async with asyncio.timeout(10):
            while text not in await socket.read_message():
                pass

    try:
        await trial(*await asyncio.wait_for(made, 30), receives)
    finally:
        socket.close()
        server.stop(wait=False)


def shower(thread, text, words):
    def show():
        with thread.batch():
            text.object = words

    return show


@pytest.fixture
def run():
    """Playwright may have left a running loop on this thread."""

    def on_a_new_thread(trial):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(asyncio.run, with_page(trial)).result()

    return on_a_new_thread


def test_a_batch_that_follows_one_held_up_by_a_busy_socket_is_sent(run):
    async def trial(thread, text, document, receives):
        (connection,) = document.session_context.session._subscribed_connections
        for turns in range(25):
            await connection._socket.write_lock.acquire()  # as while the server acknowledges a click

            def first():
                shower(thread, text, "busy")()
                connection._socket.write_lock.release()

            thread.call(first)
            for _ in range(turns):
                await asyncio.sleep(0)
            thread.call(shower(thread, text, f"done {turns}."))
            await receives(f"done {turns}.")

    run(trial)


def test_a_call_from_another_thread_during_a_batch_is_made(run):
    async def trial(thread, text, document, receives):
        def batch():
            with thread.batch():
                other = threading.Thread(target=thread.call, args=(shower(thread, text, "finished"),))
                other.start()
                other.join()

        thread.call(batch)
        await receives("finished")

    run(trial)


def test_the_browser_may_answer_about_a_model_that_came_and_went_within_a_batch(run):
    async def trial(thread, text, document, receives):
        place, brief = Column(), Div(text="brief")
        outer = Column(place)
        thread.call(lambda: document.add_root(outer))
        await receives(outer.id)

        def batch():
            with thread.batch():
                place.children = [brief]
                outer.children = []

        thread.call(batch)
        await receives(brief.id)
        answer = {"kind": "ModelChanged", "model": {"id": brief.id}, "attr": "text", "new": "late"}
        document.apply_json_patch({"events": [answer]})
        assert brief.text == "brief"

    run(trial)


def test_a_batch_lists_the_models_once_and_only_if_they_changed(run):
    async def trial(thread, text, document, receives):
        place, first, second, listings = Column(), Div(text="first"), Div(text="second"), []
        thread.call(lambda: document.add_root(place))
        await receives(place.id)
        recompute = document.models.recompute
        document.models.recompute = lambda: listings.append(recompute())

        def add():
            with thread.batch():
                place.children = [first]
                with thread.batch():
                    place.children = [first, second]

        def change():
            with thread.batch():
                second.text = "changed"

        thread.call(add)
        await receives(second.id)
        assert len(listings) == 1
        thread.call(change)
        await receives("changed")
        assert len(listings) == 1
        assert document.get_model_by_id(second.id) is second

    run(trial)
