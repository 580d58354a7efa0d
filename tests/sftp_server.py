"""An SFTP server for the user ann: `python sftp_server.py HOST PORT ROOT [--ignore-case] [--plain-rename]`.

It writes its public key to `host-key.pub`, and the names of the users who try a password to `logins`.
With `--ignore-case` it finds a file by any case of its name, and keeps the case first given, as macOS and Windows do.
With `--plain-rename` it lacks the extension of OpenSSH that renames one file over another.
"""

import asyncio
import os
import sys
from pathlib import Path

import asyncssh

PASSWORD = "hush@hush"


class Login(asyncssh.SSHServer):
    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        with Path("logins").open("a") as log:
            print(username, file=log)
        return (username, password) == ("ann", PASSWORD)


class CaseBlindFiles(asyncssh.SFTPServer):
    def map_path(self, path):
        found = Path("/")
        for part in Path(os.fsdecode(super().map_path(path))).parts[1:]:
            present = [entry.name for entry in found.iterdir()] if found.is_dir() else []
            found /= next((name for name in present if name.lower() == part.lower()), part)
        return os.fsencode(found)


async def serve(host, port, root, *options):
    files = CaseBlindFiles if "--ignore-case" in options else asyncssh.SFTPServer
    if "--plain-rename" in options:
        handler = asyncssh.sftp.SFTPServerHandler
        handler._extensions = [extension for extension in handler._extensions if b"posix-rename" not in extension[0]]
    key = asyncssh.generate_private_key("ssh-ed25519")
    key.write_public_key("host-key.pub")
    await asyncssh.listen(
        host,
        int(port),
        server_factory=Login,
        server_host_keys=[key],
        sftp_factory=lambda channel: files(channel, chroot=root),
    )
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
