"""Holds the controller's real answers to openapi.yaml."""

import re
from functools import cache
from pathlib import Path

import yaml
from jsonschema import Draft202012Validator

import ryu_apps.rest

DESCRIPTION = yaml.safe_load(Path(ryu_apps.rest.__file__).with_name("openapi.yaml").read_bytes())


def check(method, path_template, status, answer):
    """Fail unless the description allows this answer, which is decoded JSON or else text.

    A real path, with or without a query, will do for the template. Clients must accept members
    that the description does not list, but our own answers may have none.
    """
    responses = DESCRIPTION["paths"][template_of(path_template)][method.lower()]["responses"]
    if str(status) not in responses:
        assert 400 <= status < 500, f"{method} {path_template} may not give {status}: {answer}"
        assert "default" in responses, f"{method} {path_template} describes no error"
        check_schema("Error", answer)
    elif media := responses[str(status)].get("content", {}).get("application/json"):
        _validator(media["schema"]).validate(answer)
    else:
        assert isinstance(answer, str)


def check_schema(name, document):
    """Fail unless the document is one of the description's named schemas."""
    _validator({"$ref": f"#/components/schemas/{name}"}).validate(document)


def template_of(path):
    path = path.partition("?")[0]
    templates = DESCRIPTION["paths"]
    found = [t for t in templates if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", t), path)]
    assert found, f"the description has no {path}"
    return found[0]


def _validator(schema):
    return Draft202012Validator({**_closed(schema), "components": _components()})


@cache
def _components():
    return _closed(DESCRIPTION["components"])


def _closed(node):
    if isinstance(node, list):
        return [_closed(each) for each in node]
    if not isinstance(node, dict):
        return node
    closed = {key: _closed(value) for key, value in node.items()}
    return {"additionalProperties": False, **closed} if "properties" in node else closed
