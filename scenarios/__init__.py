"""What can I run? The built-in scenarios, as commented TOML files that double as examples."""

import re
from importlib import resources

__all__ = ["bench_presets", "built_in"]


def built_in() -> dict[str, str]:
    """Return each scenario's text by its name, with numbers in their natural order."""
    files = [file for file in resources.files(__name__).iterdir() if file.name.endswith(".toml")]
    texts = {file.name.removesuffix(".toml"): file.read_text(encoding="utf-8") for file in files}
    return dict(sorted(texts.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(6), item[0])))


def bench_presets() -> dict[str, str]:
    """Return the text of each built-in bench file by its name, which a scenario's key `bench` takes."""
    folder = resources.files(__name__) / "benches"
    files = sorted((file for file in folder.iterdir() if file.name.endswith(".toml")), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text(encoding="utf-8") for file in files}
