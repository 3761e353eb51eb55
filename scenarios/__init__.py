"""What can I run? The built-in scenarios, as commented TOML files that double as examples."""

import re
from importlib import resources

__all__ = ["built_in"]


def built_in() -> dict[str, str]:
    """Return each scenario's text by its name, with numbers in their natural order."""
    files = [file for file in resources.files(__name__).iterdir() if file.name.endswith(".toml")]
    texts = {file.name.removesuffix(".toml"): file.read_text(encoding="utf-8") for file in files}
    return dict(sorted(texts.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(6), item[0])))
