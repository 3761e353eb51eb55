"""Read an instrument's profile, from a user's file or from those that come with sartwin."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sartwin.fdtd.base.spec import InputError, suggestion
from sartwin.instruments.wire.profile import Profile, built_in_profiles
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import explain, parse_toml


def read_profile(name: str, folder: Path) -> dict[str, Any]:
    """Return the checked keys of a built-in profile, or of the file at a path that starts from `folder`."""
    built_in = built_in_profiles()
    if name in built_in:
        return parse_toml(built_in[name])
    path = folder / Path(name).expanduser()
    if not (path.suffix or len(Path(name).parts) > 1 or path.is_file()):
        raise InputError(f"{name} is neither a file nor a built-in profile{suggestion(name, built_in)}")
    text = read_text(path, limit_mb=1)
    with prefix_errors_with_path(path):
        keys = parse_toml(text)
        try:
            Profile.model_validate(keys)
        except ValidationError as error:
            raise InputError(explain(error, Profile).removeprefix(": ")) from error
    return keys
