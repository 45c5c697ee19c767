import os
import subprocess
import sys
from contextlib import suppress

from tests.samples import plane

BAR = "[########################] 100%"


def script(service):
    return f"import epimap_client as e; e.Client({service.url!r}).sweep(**{plane(9, 9)}).result()"


def test_a_terminal_gets_a_bar(service):
    ours, theirs = os.openpty()
    subprocess.run([sys.executable, "-c", script(service)], stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while piece := terminal.read(4096):
            shown += piece
    first, *_, last = shown.decode().strip().split("\r")
    assert "[------------------------]   0%" in first
    assert BAR in last


def test_a_pipe_gets_none(service):
    ran = subprocess.run([sys.executable, "-c", script(service)], capture_output=True, check=True)
    assert ran.stdout + ran.stderr == b""


def test_a_notebook_gets_a_bar(service, tmp_path):
    cell = (
        "from jupyter_client.manager import run_kernel\n"
        f"with run_kernel() as kernel: kernel.execute_interactive({script(service)!r}, timeout=90)"
    )
    home = os.environ | {"IPYTHONDIR": str(tmp_path), "JUPYTER_DATA_DIR": str(tmp_path)}
    ran = subprocess.run([sys.executable, "-c", cell], env=home, capture_output=True, text=True)
    assert BAR in ran.stdout, ran.stderr
