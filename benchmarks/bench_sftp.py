"""Reads and writes 4 MB on an SFTP server that is a round trip of 20 ms away, beside Paramiko's own transfers."""

import asyncio
import io
import os
import tempfile
import threading
import time
import timeit
from pathlib import Path

import paramiko

from measuring import ratio
from preposterior.engine.files.folder import Folder
from servers import HOST, free_port, processes
from sftp_server import PASSWORD

ONE_WAY_SECONDS = 0.01
CONTENT = os.urandom(4 * 2**20)


async def relay(reader, writer):
    """Pass bytes on after the delay, without holding up those that follow."""
    packets = asyncio.Queue()

    async def deliver():
        while True:
            due, data = await packets.get()
            await asyncio.sleep(due - time.monotonic())
            writer.write(data)

    delivery = asyncio.create_task(deliver())
    while data := await reader.read(2**20):
        packets.put_nowait((time.monotonic() + ONE_WAY_SECONDS, data))
    delivery.cancel()


def start_slow_link(port, server_port):
    async def connect(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(HOST, server_port)
        await asyncio.gather(relay(reader, far_writer), relay(far_reader, writer))

    loop = asyncio.new_event_loop()
    loop.run_until_complete(asyncio.start_server(connect, HOST, port))
    threading.Thread(target=loop.run_forever, daemon=True).start()


with tempfile.TemporaryDirectory() as scratch, processes(Path(scratch)) as servers:
    os.environ["HOME"] = scratch
    os.environ.pop("SSH_AUTH_SOCK", None)
    server = servers.sftp(scratch)
    port = free_port()
    start_slow_link(port, server.port)
    Path(scratch, ".ssh/known_hosts").write_text(f"[{HOST}]:{port} {server.key}\n")
    folder = Folder(server.url.replace(str(server.port), str(port)) + "/out")
    client = paramiko.SSHClient()
    client.load_system_host_keys()
    client.connect(HOST, port, "ann", PASSWORD)
    peer = client.open_sftp()

    cases = {
        "Writing": (lambda: folder.write("ours", CONTENT), lambda: peer.putfo(io.BytesIO(CONTENT), "/out/theirs")),
        "Reading": (lambda: folder.read("ours"), lambda: peer.getfo("/out/theirs", io.BytesIO())),
    }
    for case, actions in cases.items():
        ours, theirs = (min(timeit.repeat(action, number=1, repeat=5)) for action in actions)
        ratio(f"{case} 4 MB, beside Paramiko", ours / theirs, 1.5, f"{ours:.2f} s and {theirs:.2f} s", most=True)
    assert folder.read("theirs") == folder.read("ours") == CONTENT
    client.close()
