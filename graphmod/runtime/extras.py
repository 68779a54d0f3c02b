"""Optional dependencies, imported at first use."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that says how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which could not be imported ({error}). It comes with graphmod[{extra}]: "
            f'in a checkout of graphmod, run pip install ".[{extra}]"',
            name=module,
        ) from error
