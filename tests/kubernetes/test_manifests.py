"""The manifests fit Kubernetes' schemas, and each other."""

import kubernetes_validate
import pytest
from manifests import ROLES, container, documents, find, flags, pod

VERSIONS = ["1.32", "1.37"]


def validate(document, version):
    kubernetes_validate.validate(document, version, strict=True)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_manifest_fits_its_schema(version):
    kinds = {"ConfigMap", "Deployment", "Service", "PodDisruptionBudget", "HorizontalPodAutoscaler"}
    assert {document["kind"] for document in documents()} == kinds
    for document in documents():
        validate(document, version)


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda spec: spec.update(replicas="three"), id="wrong type"),
        pytest.param(lambda spec: spec.pop("selector"), id="missing field"),
        pytest.param(lambda spec: spec["template"]["spec"]["containers"][0].update(livenesProbe={}), id="misspelling"),
    ],
)
def test_a_broken_manifest_fails(damage):
    deployment = find("Deployment", "durtop-worker")
    damage(deployment["spec"])
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(deployment, VERSIONS[-1])


@pytest.mark.parametrize("role", ROLES)
def test_selectors_pick_their_own_pods_only(role):
    labels = {r: find("Deployment", f"durtop-{r}")["spec"]["template"]["metadata"]["labels"] for r in ROLES}
    for kind in ["Deployment", "PodDisruptionBudget", "Service"]:
        selector = find(kind, f"durtop-{role}")["spec"]["selector"]
        wanted = selector.get("matchLabels", selector)
        assert [r for r in ROLES if wanted.items() <= labels[r].items()] == [role], kind


@pytest.mark.parametrize("role", ROLES)
def test_the_service_and_probes_point_at_ports_that_are_served(role):
    addresses = {port["name"]: f"0.0.0.0:{port['containerPort']}" for port in container(role)["ports"]}
    (port,) = find("Service", f"durtop-{role}")["spec"]["ports"]
    assert addresses[port["targetPort"]] == flags(role)["--listen"]
    for probe in ["startupProbe", "readinessProbe", "livenessProbe"]:
        assert addresses[container(role)[probe]["httpGet"]["port"]] == flags(role)["--metrics-listen"]


def test_the_coordinator_finds_workers_through_a_headless_service():
    name, port = flags("coordinator")["--worker"].split(":")
    assert find("Service", name)["spec"]["clusterIP"] == "None"
    # A headless service maps no ports.
    assert flags("worker")["--listen"] == f"0.0.0.0:{port}"


def test_the_autoscaler_owns_the_number_of_workers():
    target = find("HorizontalPodAutoscaler", "durtop-worker")["spec"]["scaleTargetRef"]
    assert "replicas" not in find(target["kind"], target["name"])["spec"]
    assert "cpu" in container("worker")["resources"]["requests"]


@pytest.mark.parametrize("role", ROLES)
def test_a_pod_is_unprivileged_and_has_time_to_drain(role):
    assert pod(role)["securityContext"]["runAsNonRoot"]
    assert not container(role)["securityContext"]["allowPrivilegeEscalation"]
    sleep = int(container(role)["lifecycle"]["preStop"]["exec"]["command"][1])
    drain = int(find("ConfigMap", "durtop")["data"]["DURTOP_DRAIN"].removesuffix("s"))
    assert pod(role)["terminationGracePeriodSeconds"] > sleep + drain
