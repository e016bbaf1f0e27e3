"""The recipes that cannot be run here meet their published schemas, and call what exists."""

import json
import re
from importlib.resources import files
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from typer.main import get_command

from husid_flows.cli import app

pytestmark = pytest.mark.slow

INFRA = Path(__file__).parents[2] / "infra"
COMPOSE = yaml.safe_load((INFRA / "compose.yaml").read_text())
KUBERNETES = list(yaml.safe_load_all((INFRA / "kubernetes.yaml").read_text()))


def test_the_compose_file_meets_the_compose_specification():
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    schema = json.loads(schema.read_text(encoding="utf-8"))
    validator = jsonschema.validators.validator_for(schema)(schema)
    validator.validate(COMPOSE)
    assert not validator.is_valid({"services": {"s3": {"imgae": "misspelt"}}})
    for service in COMPOSE["services"].values():
        assert set(service.get("depends_on", ())) <= set(COMPOSE["services"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert not service.get("image", "").startswith("minio/"), "Docker Hub no longer has it"


def test_the_kubernetes_objects_meet_their_schemas():
    for resource in KUBERNETES:
        kubernetes_validate.validate(resource, "1.35", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(KUBERNETES[1] | {"spec": {"prots": []}}, "1.35", strict=True)


def test_the_recipes_use_options_that_exist():
    text = "".join(path.read_text() for path in INFRA.iterdir() if path.name[0] != ".")
    calls = re.findall(r"^[^#\n]*husid,? (run|serve)(.*)", text, re.M)
    assert len(calls) == 3
    for name, rest in calls:
        known = {o for parameter in get_command(app).commands[name].params for o in parameter.opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= known
