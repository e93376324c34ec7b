"""Packages that come with an extra."""

import importlib.util


def require_extra(package: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise ModuleNotFoundError(
            f"{purpose} needs {package}. Install the extra fracdyn[{extra}]: "
            f'in the folder of the source, run pip install ".[{extra}]".',
            name=package,
        )
