"""One table says which translator reads a model."""

import subprocess
import sys

from graphmod.importers import FRONT_ENDS, front_end_for


def test_a_model_is_known_by_the_package_of_its_class_or_of_a_base():
    theirs = type("Model", (), {"__module__": "pymc.model.core"})
    derived = type("Mine", (theirs,), {"__module__": "my_analysis"})
    namesake = type("Model", (), {"__module__": "pymc_notes"})
    assert front_end_for(theirs()) is FRONT_ENDS["PyMC"]
    assert front_end_for(derived()) is FRONT_ENDS["PyMC"]
    assert front_end_for(namesake()) is None
    assert front_end_for(None) is None


def test_the_command_starts_without_any_translator():
    code = "import sys, critique.cli; print(*(name for name in sys.modules if 'pymc' in name))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["graphmod.importers.pymc"]
