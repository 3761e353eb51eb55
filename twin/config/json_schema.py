"""The scenario format as a JSON Schema, for editors. A file may leave out more than the model can."""

from typing import Any

from sartwin.twin.config.includes import READ_IN
from sartwin.twin.config.scenario import FORMAT, Scenario

_FROM_THE_STANDARD = ("Scenario", "Liquid", "Balun", "_Dipole", "_Waveguide", "_CalibrationGuide")


def scenario_schema() -> dict[str, Any]:
    schema = Scenario.model_json_schema()
    tables = schema["$defs"] | {"Scenario": schema}
    for name in _FROM_THE_STANDARD:
        tables[name].pop("required", None)
    schema["required"] = ["frequency_mhz"]
    for key, default in (("phantom", "FlatPhantom"), ("source", "_Dipole")):
        for choice in schema["properties"][key]["oneOf"]:
            if (name := choice["$ref"].rpartition("/")[2]) != default:
                tables[name]["required"] = ["kind", *tables[name].get("required", [])]
        del schema["properties"][key]["discriminator"]
    others: list[tuple[Any, str, dict[str, Any]]] = [
        (tables["_Dipole"], key, {"const": False}) for key in ("balun", "spacer")
    ]
    for name, table in tables.items():
        for key in READ_IN:
            if (last := key.rpartition(".")[2]) in table.get("properties", ()) and name != "Addresses":
                others.append((table, last, {"type": "string", "description": "The path of a file"}))
    for table, key, other in others:
        table["properties"][key] = {"anyOf": [table["properties"][key], other]}
    given = tables["UncertaintySettings"]["properties"]["given"]
    given["additionalProperties"] = {"anyOf": [given["additionalProperties"], {"type": "number"}]}
    schema["properties"]["format"] = {"const": FORMAT}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema | {"title": "sartwin scenario"}
