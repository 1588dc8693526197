"""The Secrets that docs/operations.md asks for, with test certificates."""

import subprocess

TOKENS = {"read": "read-token", "write": "write-token", "worker": "worker-token"}


def issue(folder, name, *options):
    """Writes NAME.crt and NAME.key."""
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-keyout", f"{name}.key"]
    command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-days", "2", "-out", f"{name}.crt", *options]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def make_secrets(folder):
    issue(folder, "ca")
    secrets = {"durtop-tokens": TOKENS, "durtop-s3": {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test"}}
    for role, uses in [("coordinator", "serverAuth,clientAuth"), ("worker", "serverAuth")]:
        extensions = ["basicConstraints=critical,CA:FALSE", "subjectAltName=DNS:localhost", f"extendedKeyUsage={uses}"]
        issue(folder, role, "-CA", "ca.crt", "-CAkey", "ca.key", *(word for e in extensions for word in ["-addext", e]))
        files = {"tls.crt": f"{role}.crt", "tls.key": f"{role}.key", "ca.crt": "ca.crt"}
        secrets[f"durtop-{role}-tls"] = {key: (folder / file).read_text() for key, file in files.items()}
    return secrets
