"""A node's key and certificate, and the TLS contexts that pin ids."""

import hashlib
import ssl
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat
from msgspec import Struct

from syncd.daemon.home import write_private
from syncd.errors import SyncdError


class WrongNode(ssl.SSLCertVerificationError):
    """The certificate at the other end is not the pinned one. The argument is its id."""


class Identity(Struct, frozen=True):
    path: Path
    certificate: bytes
    """In DER."""

    @property
    def id(self) -> str:
        return id_of(self.certificate)

    def server_context(self) -> ssl.SSLContext:
        """Accepts callers with no certificate, and those whose certificate is loaded into it later."""
        context = _context(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_OPTIONAL
        context.num_tickets = 0
        context.load_cert_chain(self.path)
        return context

    def client_context(self, peer_id: str, *, anonymous: bool = False) -> ssl.SSLContext:
        """Fails the handshake, before any request is sent, unless the other end has this id."""

        class Pinned(ssl.SSLObject):
            def do_handshake(self) -> None:
                super().do_handshake()
                found = id_of(self.getpeercert(binary_form=True) or b"")
                if found != peer_id:
                    raise WrongNode(found)

        context = _context(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        context.sslobject_class = Pinned
        if not anonymous:
            context.load_cert_chain(self.path)
        return context


def id_of(certificate: bytes) -> str:
    return hashlib.sha256(certificate).hexdigest()


def create_identity(path: Path) -> None:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _subject(key.public_key())
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        # Trust comes from the pinned id, so no clock may matter.
        .not_valid_before(datetime(1950, 1, 1, tzinfo=UTC))
        .not_valid_after(datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    write_private(path, secret + certificate.public_bytes(Encoding.PEM))


def load_identity(path: Path) -> Identity:
    try:
        certificate = x509.load_pem_x509_certificate(path.read_bytes())
        _context(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(path, password="")
    except (ValueError, ssl.SSLError):
        raise SyncdError(
            f"{path} is damaged; restore it from a backup, or delete it, run `syncd init` and pair again"
        ) from None
    return Identity(path, certificate.public_bytes(Encoding.DER))


def is_node_certificate(der: bytes) -> bool:
    """Whether a certificate is safe to trust: it can issue no other, and can shadow no other's subject."""
    try:
        certificate = x509.load_der_x509_certificate(der)
        certificate.verify_directly_issued_by(certificate)
        issuer = certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
        return not issuer and certificate.subject == _subject(certificate.public_key())
    except (
        ValueError,
        TypeError,
        InvalidSignature,
        UnsupportedAlgorithm,
        x509.ExtensionNotFound,
        x509.DuplicateExtension,
        x509.InvalidVersion,
    ):
        return False


def _subject(key: CertificatePublicKeyTypes) -> x509.Name:
    digest = hashlib.sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, digest.hexdigest())])


def _context(protocol: int) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    return context
