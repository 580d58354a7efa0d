"""Gives the scheduler and the workers of a run certificates, so that they accept nobody else.

Dask runs whatever a client sends it. With TLS, each side must first show a certificate that the other trusts.
"""

import datetime
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from preposterior.errors import RunError

if TYPE_CHECKING:
    from distributed import Security

_ROLES = ("scheduler", "worker", "client")
_PEM_FIELDS = ("tls_ca_file", *(f"tls_{role}_{part}" for role in _ROLES for part in ("cert", "key")))
# A certificate is valid from a day ago, since a node's clock may be behind.
_CLOCK_SLACK = datetime.timedelta(days=1)
_VALIDITY = datetime.timedelta(days=365)
# This program removes a folder when its input ends, which happens even if the process that started it is killed.
_REMOVER = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"


@contextmanager
def security(given: Mapping[str, Any], key_parent: str | None = None) -> Iterator["Security"]:
    """Give the certificates for a cluster: the user's if there are some for every role, and otherwise new ones.

    The user's are those `given` as arguments of Dask's `Security`, or else those in Dask's configuration. Workers read
    keys from files. Those that are not in files yet go into a private folder in `key_parent`, until the block ends.
    """
    from distributed import Security

    chosen: Any = Security(**{**given, "require_encryption": True})
    if not has_every_certificate(chosen):
        certificate, key = _new_certificate()
        for field in _PEM_FIELDS:
            setattr(chosen, field, key if field.endswith("key") else certificate)
    # A certificate's file may hold its key too.
    chosen.tls_worker_key = chosen.tls_worker_key or chosen.tls_worker_cert
    held_in_memory = [field for field in _PEM_FIELDS if "\n" in (getattr(chosen, field) or "")]
    if not held_in_memory:
        yield chosen
        return
    with _private_folder(key_parent) as folder:
        for field in held_in_memory:
            path = folder / f"{field}.pem"
            _write_private(path, getattr(chosen, field))
            setattr(chosen, field, str(path))
        yield chosen


def has_every_certificate(candidate: "Security") -> bool:
    """Tell whether there is an authority, and a certificate for the scheduler, the workers and the client."""
    return all(getattr(candidate, field) for field in _PEM_FIELDS if not field.endswith("key"))


def _new_certificate() -> tuple[str, str]:
    """Return a self-signed certificate and its key, as PEM. Dask's own kind is valid only from this very second."""
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=preposterior")
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - _CLOCK_SLACK,
        not_valid_after=now + _VALIDITY,
    ).sign(key, SHA256())
    key_text = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()
    return certificate.public_bytes(Encoding.PEM).decode(), key_text


@contextmanager
def _private_folder(parent: str | None) -> Iterator[Path]:
    """Give a folder that only this user can open, and remove it afterwards."""
    try:
        folder = Path(tempfile.mkdtemp(prefix=".preposterior-keys-", dir=parent)).absolute()
    except OSError as error:
        raise _cannot_write(parent or tempfile.gettempdir(), error) from None
    try:
        # In a session of its own, the remover is spared the signals that a terminal sends.
        remover = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _REMOVER, folder], stdin=subprocess.PIPE, start_new_session=True
        )
        try:
            yield folder
        finally:
            remover.kill()
            remover.communicate()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _write_private(path: Path, text: str) -> None:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
    except OSError as error:
        raise _cannot_write(str(path.parents[1]), error) from None


def _cannot_write(parent: str, error: OSError) -> RunError:
    return RunError(f"Cannot write the run's certificates in {parent}: {error.strerror}.")
