from datetime import datetime, timedelta, timezone
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from oracle import CASES, expected, games, triples
from servers import Node

import durtop


def certify(folder, name, issuer=None):
    """Writes NAME.pem and NAME.key for 127.0.0.1. Without an issuer, they are an authority's."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(timezone.utc)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, signing_key = issuer or (subject, key)
    certificate = (
        x509.CertificateBuilder(
            signer, subject, key.public_key(), x509.random_serial_number(), now - timedelta(1), now + timedelta(1)
        )
        .add_extension(x509.BasicConstraints(ca=issuer is None, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
        .sign(signing_key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return subject, key


def test_tokens_over_mutual_tls(tmp_path):
    authority = certify(tmp_path, "ca")
    certify(tmp_path, "other")
    certify(tmp_path, "server", authority)
    certify(tmp_path, "client", authority)
    flags = ["--workers", "1", "--read-token", "reader", "--write-token", "writer"]
    flags += ["--tls-cert", tmp_path / "server.pem", "--tls-key", tmp_path / "server.key"]
    with Node("up", tmp_path / "store", *flags, "--tls-client-ca", tmp_path / "ca.pem") as node:

        def connect(token, **changes):
            tls = {
                "tls_ca": tmp_path / "ca.pem",
                "tls_cert": str(tmp_path / "client.pem"),
                "tls_key": (tmp_path / "client.key").read_bytes(),
            }
            return durtop.connect(f"https://{node.address}", token=token, retries=0, **tls | changes)

        with connect("writer") as client:
            client.load("games", games())
        with connect("reader") as client:
            assert triples(client.query("games", **CASES[0])) == expected(**CASES[0])
            with pytest.raises(durtop.AccessError, match="not write"):
                client.load("more", games())
        for token in (None, "wrong"):
            with connect(token) as client, pytest.raises(durtop.AccessError, match="token"):
                client.query("games", **CASES[0])
        for changes in ({"tls_ca": tmp_path / "other.pem"}, {"tls_cert": None, "tls_key": None}):
            with connect("reader", **changes) as client, pytest.raises(durtop.UnavailableError, match=node.address):
                client.datasets()


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("ftp://{}", {}, "expected a URL"),
        ("http://{}/seattle", {}, "expected a URL"),
        ("http://{}x", {}, "expected a URL"),
        ("http://{}", {"tls_ca": b"-----BEGIN"}, "need an https URL"),
        ("https://{}", {"tls_ca": "absent.pem"}, "cannot read tls_ca"),
        ("https://{}", {"tls_ca": b"text"}, "not in PEM form"),
        ("https://{}", {"tls_cert": b"-----BEGIN"}, "go together"),
        ("http://{}", {"token": "secret\n"}, "printable ASCII"),
        ("http://{}", {"timeout": 0}, "above zero"),
        ("http://{}", {"retries": -1}, "retries must be from 0"),
    ],
)
def test_wrong_settings_are_refused(cluster, url, options, words):
    with pytest.raises(durtop.InvalidError, match=words):
        durtop.connect(url.format(cluster.address), **options)


def test_a_closed_client_says_so(cluster):
    with durtop.connect(cluster.address, timeout=float("inf")) as client:
        assert client.describe("games").rows == 1500
    with pytest.raises(durtop.Error, match="closed"):
        client.datasets()
