"""Reads deploy/kubernetes."""

from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
ROLES = ["coordinator", "worker"]


def documents():
    paths = sorted((ROOT / "deploy/kubernetes").glob("*.yaml"))
    return [document for path in paths for document in yaml.safe_load_all(path.read_text())]


def find(kind, name):
    (found,) = [d for d in documents() if (d["kind"], d["metadata"]["name"]) == (kind, name)]
    return found


def pod(role):
    return find("Deployment", f"durtop-{role}")["spec"]["template"]["spec"]


def container(role):
    (only,) = pod(role)["containers"]
    return only


def flags(role):
    return dict(argument.split("=", 1) for argument in container(role)["args"][1:])
