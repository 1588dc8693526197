"""Stand-ins for the Dockerfile's base images, so that it builds with no registry and no compiler."""

import re
import shutil
from contextlib import contextmanager

from commands import DURTOP, docker, run

AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt"

# Fails where cargo would: on other arguments, or on sources that .dockerignore has left out.
CARGO = """#!/bin/sh
set -eux
test "$*" = "build --release --locked -p durtop"
ls Cargo.toml Cargo.lock crates/durtop/src/main.rs crates/durtop-proto/proto/durtop/v1/query.proto
test ! -e .git
mkdir target target/release
cp /prebuilt/durtop target/release/durtop
"""


def copy(source, root, path):
    target = root / path.lstrip("/")
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)


def lay_runtime(root):
    """A shell and the C libraries. Like Debian's slim image, it has no CA certificates."""
    busybox = shutil.which("busybox")
    assert busybox, "install busybox-static"
    copy(busybox, root, "/bin/busybox")
    for applet in set(run(busybox, "--list").split()) - {"busybox"}:
        (root / "bin" / applet).symlink_to("busybox")
    for library in re.findall(r"(/\S+) \(0x", run("ldd", DURTOP)):
        copy(library, root, library)
    (root / "tmp").mkdir()
    (root / "tmp").chmod(0o1777)


def lay_builder(root):
    lay_runtime(root)
    copy(AUTHORITIES, root, AUTHORITIES)
    copy(DURTOP, root, "/prebuilt/durtop")
    (root / "bin/cargo").write_text(CARGO)
    (root / "bin/cargo").chmod(0o755)


@contextmanager
def base_images(project, folder):
    """Gives the build arguments. Every image built on these inherits their label, by which it is removed."""
    label, arguments = f"durtop.test={project}", []
    try:
        for name, lay in [("builder", lay_builder), ("runtime", lay_runtime)]:
            lay(folder / name)
            run("tar", "-C", folder / name, "--owner=0", "--group=0", "-cf", folder / f"{name}.tar", ".")
            docker("import", "--change", f"LABEL {label}", folder / f"{name}.tar", f"{project}-{name}")
            arguments += ["--build-arg", f"{name.upper()}_IMAGE={project}-{name}"]
        yield arguments
    finally:
        # Newest first, since an image cannot go before those built on it.
        for _ in range(10):
            if images := docker("images", "--quiet", "--filter", f"label={label}").split():
                docker("rmi", "--force", images[0])
        assert not docker("images", "--all", "--quiet", "--filter", f"label={label}")
