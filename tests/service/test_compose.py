"""docker-compose.yml and the Dockerfile, as far as they can be tried with no Docker engine."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from epimap_client import Client
from tests.samples import plane
from tests.servers import Process, free_port, redis_program, until

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "docker-compose.yml").read_text("utf-8")
DOT_ENV = {"REDIS_PASSWORD": "f00dfacef00dface", "EPIMAP_API_KEYS": "c0ffeec0ffeec0ffee"}


class Container(Process):
    """A service's own command, environment and health check, as plain processes."""

    def __init__(self, directory, name, service):
        (home := directory / name).mkdir()
        program, *arguments = service["command"]
        if program == "redis-server":
            program, arguments = redis_program(), [*arguments, "--bind", "127.0.0.1"]
        super().__init__(home, name, [program, *arguments], {})
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = {"PATH": path, "HOME": str(home), **service["environment"]}
        how, *check = service["healthcheck"]["test"]
        self.check = ["sh", "-c", *check] if how == "CMD-SHELL" else check

    def is_up(self):
        if "redis-cli" in self.check[-1] and not shutil.which("redis-cli"):
            return "Ready to accept" in self.log.read_text()
        return not subprocess.run(self.check, env=self.environment, capture_output=True).returncode


def services(port):
    """The file, with its variables filled in and its addresses moved to free ports here."""

    def filled(found):
        name, how, default = found.groups()
        return DOT_ENV[name] if how == "?" else DOT_ENV.get(name, default) or '""'

    text = re.sub(r"\$\{(\w+):([-?])([^}]*)\}", filled, COMPOSE).replace("@redis:", "@127.0.0.1:")
    ports = {"6379": str(free_port()), "8000": str(port)}
    return yaml.safe_load(re.sub("6379|8000", lambda x: ports[x[0]], text))["services"]


@pytest.mark.long
def test_the_files_own_commands_run_a_job_and_keep_it(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    port = free_port()
    parts = {name: Container(tmp_path, name, x) for name, x in services(port).items()}
    with ExitStack() as stack:
        for name in ("redis", "service", "worker"):
            stack.enter_context(parts[name])
        client = Client(f"http://127.0.0.1:{port}", api_key=DOT_ENV["EPIMAP_API_KEYS"])
        result = (job := stack.enter_context(client).sweep(**plane(4, 4))).result(timeout=100)
        assert result.shape == [4, 4]

        parts["redis"].kill()
        assert not parts["worker"].is_up()
        parts["redis"].start()
        assert client.job_result(job.id) == result
        until(parts["worker"].is_up)
        assert parts["worker"].stop() == 0
    for part in parts.values():
        assert not any(secret in part.log.read_text() for secret in DOT_ENV.values())


def test_redis_is_private_and_persistent_and_workers_can_be_scaled():
    found = services(8000)
    assert {name for name, service in found.items() if "ports" in service} == {"service"}
    assert {name for name, service in found.items() if "volumes" in service} == {"redis"}
    assert found["service"]["ports"] == ["127.0.0.1:8000:8000"]
    assert "container_name" not in found["worker"]


def test_the_image_gets_all_that_the_build_needs_and_drops_root(tmp_path):
    text = (ROOT / "Dockerfile").read_text("utf-8")
    assert re.findall(r"^USER (.*)", text, re.M)[-1] not in ("root", "0")
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text("utf-8"), re.M)
    for line in re.findall(r"^COPY (.*)", text, re.M):
        *sources, target = line.split()
        assert set(sources) <= set(allowed)
        for source in (ROOT / name for name in sources):
            (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / target)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-twheel"], cwd=tmp_path, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert "epimap_workers/redis_store.lua" in wheel.namelist()
