"""A deployment's secrets, made on first start. Each folder is the volume of one service."""

import ipaddress
import json
import os
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
    load_pem_private_key,
    load_ssh_private_key,
)

from fedltsat.files.atomic import replacing, write_atomically

CONTAINER_USER = 1000  # As in the Dockerfile.
VALID_DAYS = 3650
SERVERS = ("superlink", "proxy")
LOOPBACK = ("localhost", "127.0.0.1")


def make_keys(folder: Path, nodes: int, hosts: Sequence[str] = ()) -> None:
    """Keys that exist are kept. `hosts` are further names or addresses that the servers answer at."""
    authority_key = _key(folder / "authority/ca.key", PrivateFormat.PKCS8)
    if not (folder / "authority/ca.crt").exists():
        write_atomically(folder / "authority/ca.crt", _certificate(authority_key, authority_key, ()))
    for server in SERVERS:
        key = _key(folder / server / "server.key", PrivateFormat.PKCS8)
        write_atomically(folder / server / "server.crt", _certificate(key, authority_key, [server, *LOOPBACK, *hosts]))

    # Only a holder of this may take the ServerApp's work from the SuperLink.
    secret = folder / "superlink/superexec.secret"
    if not secret.exists():
        _write_private(secret, secrets.token_hex(32).encode())
    _write_private(folder / "ground" / secret.name, secret.read_bytes())

    roster = []
    for node in range(nodes):
        public = _key(folder / f"node-{node}/node.key", PrivateFormat.OpenSSH).public_key()
        write_atomically(
            folder / f"ground/node-{node}.pub", public.public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH)
        )
        roster.append(public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode())
    write_atomically(folder / "ground/roster.json", json.dumps(roster))
    for service in [*SERVERS, "ground", *(f"node-{node}" for node in range(nodes))]:
        write_atomically(folder / service / "ca.crt", (folder / "authority/ca.crt").read_bytes())


def hand_over(folder: Path, mission: Path | None, project: Path | None) -> None:
    """As root, give the keys to the containers' user, and the run and the ground's keys to the owner of `project`.

    In a project that belongs to root, a run folder that someone else has made stays theirs.
    """
    if os.geteuid() != 0:
        return
    owner = (CONTAINER_USER, CONTAINER_USER)
    if project:
        status = (mission if mission and project.stat().st_uid == 0 else project).stat()
        owner = (status.st_uid, status.st_gid)
    for path in folder.rglob("*"):
        os.lchown(path, *(owner if path.is_relative_to(folder / "ground") else (CONTAINER_USER, CONTAINER_USER)))
    for path in [mission, *mission.rglob("*")] if mission else []:
        os.lchown(path, *owner)


def _key(path: Path, layout: PrivateFormat) -> ec.EllipticCurvePrivateKey:
    if not path.exists():
        _write_private(
            path, ec.generate_private_key(ec.SECP384R1()).private_bytes(Encoding.PEM, layout, NoEncryption())
        )
    data = path.read_bytes()
    key = load_ssh_private_key(data, None) if layout == PrivateFormat.OpenSSH else load_pem_private_key(data, None)
    assert isinstance(key, ec.EllipticCurvePrivateKey)
    return key


def _write_private(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.touch(0o600)
        temporary.write_bytes(content)


def _certificate(key: ec.EllipticCurvePrivateKey, signer: ec.EllipticCurvePrivateKey, hosts: Sequence[str]) -> bytes:
    """The authority's own certificate if there are no hosts, and else a server's."""
    authority = x509.Name.from_rfc4514_string("CN=fedltsat authority")
    now, is_authority = datetime.now(UTC), not hosts
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder()
        .issuer_name(authority)
        .subject_name(authority if is_authority else x509.Name.from_rfc4514_string(f"CN={hosts[0]}"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=VALID_DAYS))
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
    )
    if hosts:
        builder = builder.add_extension(x509.SubjectAlternativeName(map(_name, dict.fromkeys(hosts))), critical=False)
    return builder.sign(signer, hashes.SHA384()).public_bytes(Encoding.PEM)


def _name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
