"""TLS contexts for the listeners. It imports no eventlet, so `check-config` can use it."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ryu_qosrestore.model.errors import InputError

File = Path | str | None


def tls_context(certificate: File, key: File, client_ca: File = None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # Alone first, because `load_cert_chain` does not say which of its two files is at fault.
    check_certificate(certificate)
    with _naming(key, f"the key of {certificate}, in PEM form and with no passphrase"):
        context.load_cert_chain(str(certificate), str(key), password="")
    if client_ca:
        with _naming(client_ca, "a certificate in PEM form"):
            context.load_verify_locations(client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def check_certificate(file: File) -> None:
    with _naming(file, "a certificate in PEM form"):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(file)


@contextmanager
def _naming(file: File, expected: str) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError as error:
        cause = f" ({error.reason.lower().replace('_', ' ')})" if error.reason else ""
        raise InputError(f"{file}: TLS expected {expected}{cause}") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read for TLS: {error.strerror}") from None
