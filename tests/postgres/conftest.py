"""A scratch PostgreSQL on loopback. Everything is installed and run by `app`, who is not a superuser."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from pgtools import INSTALL, Database, binary

NUMBERS = itertools.count()


def as_server_user(*command):
    # PostgreSQL refuses to run as root.
    user = "postgres" if os.geteuid() == 0 else None
    subprocess.run(command, user=user, group=user, cwd="/", check=True, stdout=subprocess.DEVNULL)


@pytest.fixture(scope="session")
def server():
    with tempfile.TemporaryDirectory(prefix="durtop-postgres-") as folder:
        if os.geteuid() == 0:
            shutil.chown(folder, "postgres")
        data = Path(folder, "data")
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        as_server_user(binary("initdb"), "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "-N")
        options = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off -c timezone=UTC -c statement_timeout=60s"
        as_server_user(binary("pg_ctl"), "start", "-w", "-D", data, "-l", Path(folder, "log"), "-o", options)
        try:
            admin = Database(port, "postgres", "postgres")
            admin.run("create role app login; create role guest login; create database installed owner app")
            Database(port, "installed", "app").run(INSTALL.read_text())
            yield admin
        finally:
            as_server_user(binary("pg_ctl"), "stop", "-w", "-D", data, "-m", "immediate")


@pytest.fixture
def db(server):
    name = f"test_{next(NUMBERS)}"
    server.run(f"create database {name} template installed owner app")
    yield Database(server.port, name, "app")
    server.run(f"drop database {name} with (force)")
