"""The built wheels work away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.helpers import H2_FILES, ROOT


@pytest.mark.slow
def test_the_wheels_run_with_nowhere_to_cache(tmp_path):
    site = tmp_path / "site"
    for project in (ROOT, *ROOT.glob("plugins/*")):
        subprocess.run(
            [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=project, check=True
        )
    for wheel in tmp_path.glob("*.whl"):
        zipfile.ZipFile(wheel).extractall(site)
    assert {"py.typed", "__init__.pyi"} <= {path.name for path in (site / "elf_pl").iterdir()}
    # A file in place of each cache folder stops even root from writing there.
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "XDG_CACHE_HOME": str(site / "elf_pl/py.typed"),
    }
    code = f"import sys, elf_pl.cli as c; assert c.__file__.startswith({str(site)!r}); sys.exit(c.main())"
    command = [sys.executable, "-c", code, "estimate", H2_FILES[0], "Y0 X1 X2 Y3", "--json", "--seed=0"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["value"] == pytest.approx(-0.2228, abs=4e-3)
