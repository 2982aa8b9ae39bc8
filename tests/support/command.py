"""Run the installed command as a user would."""

import os
import subprocess
import sys
from pathlib import Path

BIN = Path(sys.executable).parent
COMMAND = str(BIN / "fo-pipeline")


def fo_pipeline(*arguments, expect=0, env=None, cwd=None, timeout=300):
    done = subprocess.run(
        [COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        cwd=cwd,
        timeout=timeout,
    )
    assert done.returncode == expect, f"{done.stdout}\n{done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    return done
