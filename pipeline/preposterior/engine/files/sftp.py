"""Files on an SFTP server, through AsyncSSH.

AsyncSSH reads `known_hosts` and `~/.ssh/config` as OpenSSH does, and keeps many requests in flight, which hides the
round trips. It runs on fsspec's event loop, so any thread can use a connection.
"""

import asyncio
import os
import shlex
import threading
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import unquote

import asyncssh
from fsspec.asyn import get_loop, sync
from fsspec.utils import infer_storage_options

from preposterior.engine.files.disk import temporary_name
from preposterior.errors import RunError

Answer = TypeVar("Answer")

_CONNECTING_SECONDS = 30
# A server that leaves four such questions unanswered is taken to have gone.
_KEEPALIVE_SECONDS = 30
_KNOWN_HOSTS_FILES = ("~/.ssh/known_hosts", "~/.ssh/known_hosts2", "/etc/ssh/ssh_known_hosts")
_CONNECTING = threading.Lock()


class Login(NamedTuple):
    """What a URL says of a server and its user. The rest comes from `~/.ssh/config`."""

    host: str
    port: int | None
    username: str | None
    password: str | None

    def __repr__(self) -> str:
        return f"Login({self.host!r})"


class _Session(NamedTuple):
    connection: asyncssh.SSHClientConnection
    client: asyncssh.SFTPClient


# The open sessions, by the process that opened each and by its login.
_sessions: dict[tuple[int, Login], _Session] = {}


def open_sftp(url: str) -> tuple["SftpServer", str]:
    """Connect to the server of a URL, and return it with the URL's path."""
    parts = infer_storage_options(url)
    username, password = (unquote(parts[name]) if name in parts else None for name in ("username", "password"))
    login = Login(parts.get("host", ""), parts.get("port"), username, password)
    _client(login)
    return SftpServer(login), parts["path"]


def _client(login: Login) -> asyncssh.SFTPClient:
    """Return a client. A server may hang up on a run that waits for hours in a queue, and is then called again."""
    with _CONNECTING:
        key = (os.getpid(), login)
        if key not in _sessions or _sessions[key].connection.is_closed():
            _sessions[key] = sync(get_loop(), _connect, login)
        return _sessions[key].client


async def _connect(login: Login) -> _Session:
    """Log in. The host's key is checked first, so a server that is not known is sent no password."""
    given = {name: value for name, value in login._asdict().items() if value is not None}
    # An empty `config` stands for ~/.ssh/config.
    options = asyncssh.SSHClientConnectionOptions(**given, config=())
    configured = [options.config.get(name) for name in ("UserKnownHostsFile", "GlobalKnownHostsFile")]
    names = [name for files in configured if isinstance(files, list) for name in files] or _KNOWN_HOSTS_FILES
    files = [str(path) for name in names if (path := Path(name).expanduser()).is_file()]
    try:
        connection = await asyncssh.connect(
            **given,
            known_hosts=asyncssh.read_known_hosts(files),
            connect_timeout=_CONNECTING_SECONDS,
            keepalive_interval=_KEEPALIVE_SECONDS,
        )
    except asyncssh.HostKeyNotVerifiable:
        raise _untrusted(login, options.host, options.port) from None
    except asyncssh.PermissionDenied:
        raise ConnectionError(f"Authentication failed for the user {options.username}") from None
    return _Session(connection, await connection.start_sftp_client())


def _untrusted(login: Login, host: str, port: int) -> RunError:
    entry = host if port == 22 else f"[{host}]:{port}"
    ssh = shlex.join(["ssh", "-p", str(port), f"{login.username}@{login.host}" if login.username else login.host])
    return RunError(
        f"The host key of {entry} is not one that known_hosts has for it, so nothing was sent. To add the host, run "
        f"`{ssh}` once, and compare the fingerprint with the one that its administrator gives. If ssh says that the "
        f"key has changed, ask them why before you remove the old one with `ssh-keygen -R {shlex.quote(entry)}`."
    )


class SftpServer:
    """The operations of a `Folder` on an SFTP server."""

    is_concurrent = True

    def __init__(self, login: Login) -> None:
        self._login = login

    def _do(self, action: Callable[..., Awaitable[Answer]], *arguments: object) -> Answer:
        try:
            answer: Answer = sync(get_loop(), action, _client(self._login), *arguments)
        except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath, asyncssh.SFTPNotADirectory) as error:
            raise FileNotFoundError(error.reason) from None
        return answer

    def read(self, path: str, start: int, end: int | None) -> bytes:
        return self._do(_read, path, start, end)

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        self._do(_write, path, b"".join(pieces))

    def remove(self, path: str) -> None:
        self._do(asyncssh.SFTPClient.remove, path)

    def remove_empty_folders(self, root: str) -> None:
        with suppress(FileNotFoundError, asyncssh.SFTPError):
            self._do(_remove_empty_folders, root)

    def names(self, root: str) -> list[str]:
        return list(self._do(_entries, root))

    def sizes(self, root: str) -> dict[str, int]:
        return self._do(_sizes, root)


async def _read(client: asyncssh.SFTPClient, path: str, start: int, end: int | None) -> bytes:
    async with client.open(path, "rb") as file:
        content: bytes = await file.read(-1 if end is None else end - start, start)
    return content


async def _write(client: asyncssh.SFTPClient, path: str, content: bytes) -> None:
    """Write a file aside, and rename it. Its folder is made only if it proves to be missing."""
    temporary = temporary_name(path)
    try:
        try:
            file = await client.open(temporary, "wb")
        except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath):
            await client.makedirs(path.rpartition("/")[0], exist_ok=True)
            file = await client.open(temporary, "wb")
        async with file:
            await file.write(content)
        await _replace(client, temporary, path)
    except BaseException:
        with suppress(Exception):
            await client.remove(temporary)
        raise


async def _replace(client: asyncssh.SFTPClient, source: str, target: str) -> None:
    """Rename a file over another. Without OpenSSH's extension for that, the protocol needs the other removed first."""
    try:
        await client.posix_rename(source, target)
    except asyncssh.SFTPOpUnsupported:
        try:
            await client.rename(source, target)
        except asyncssh.SFTPError:
            with suppress(asyncssh.SFTPNoSuchFile):
                await client.remove(target)
            await client.rename(source, target)


async def _entries(client: asyncssh.SFTPClient, folder: str) -> dict[str, asyncssh.SFTPAttrs]:
    entries = await client.readdir(folder)
    return {str(entry.filename): entry.attrs for entry in entries if entry.filename not in (".", "..")}


def _subfolders(entries: dict[str, asyncssh.SFTPAttrs]) -> list[str]:
    return [name for name, details in entries.items() if details.type == asyncssh.FILEXFER_TYPE_DIRECTORY]


async def _sizes(client: asyncssh.SFTPClient, folder: str) -> dict[str, int]:
    """Return the size of each file in a folder or below it. Another run may remove a folder meanwhile."""
    try:
        entries = await _entries(client, folder)
    except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath):
        return {}
    subfolders = _subfolders(entries)
    sizes = {name: details.size or 0 for name, details in entries.items() if name not in subfolders}
    listings = await asyncio.gather(*(_sizes(client, f"{folder}/{name}") for name in subfolders))
    for subfolder, listing in zip(subfolders, listings, strict=True):
        sizes |= {f"{subfolder}/{name}": size for name, size in listing.items()}
    return sizes


async def _remove_empty_folders(client: asyncssh.SFTPClient, folder: str) -> None:
    subfolders = _subfolders(await _entries(client, folder))
    await asyncio.gather(*(_remove_empty_folders(client, f"{folder}/{name}") for name in subfolders))
    await client.rmdir(folder)
