"""Checks a JSON list of Kubernetes and Istio resources against their schemas, unknown fields too."""

import importlib
import json
import sys
from pathlib import Path

import kubernetes_validate


def unknown_fields(given, kept, place=""):
    if isinstance(given, dict):
        for name, value in given.items():
            if name in kept:
                yield from unknown_fields(value, kept[name], f"{place}.{name}")
            else:
                yield f"{place}.{name}"
    elif isinstance(given, list):
        for pair in zip(given, kept, strict=True):
            yield from unknown_fields(*pair, f"{place}[]")


def check_istio(resource):
    group, version = resource["apiVersion"].split(".istio.io/")
    models = importlib.import_module(f"cloudcoil.models.istio.{group}.{version}")
    model = getattr(models, resource["kind"]).model_validate(resource)
    # These models drop a field that they do not know.
    kept = model.model_dump(by_alias=True, exclude_unset=True)
    if unknown := list(unknown_fields(resource, kept)):
        sys.exit(f"unknown fields: {unknown}")


for resource in json.loads(Path(sys.argv[1]).read_text()):
    if ".istio.io/" in resource["apiVersion"]:
        check_istio(resource)
    else:
        for version in ("1.29", "1.37"):
            kubernetes_validate.validate(resource, version, strict=True)
