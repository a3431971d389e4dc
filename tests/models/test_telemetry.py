"""ONNX Runtime's telemetry is off before it starts, however a network comes to be loaded."""

import os
import subprocess
import sys

import pytest

import aftercast

# Stops a process that would import ONNX Runtime with telemetry on, so a failure sends nothing.
GUARD = """
import os, sys

def guard(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        if os.environ.get("ORT_DISABLE_TELEMETRY") != "1":
            os._exit(86)

sys.addaudithook(guard)
"""
PATHS = {
    "notebook": "import aftercast; aftercast.predict(aftercast.load_model('drn.zip'), 'run.csv')",
    "command": """
import runpy
sys.argv = "aftercast models import gust drn.zip".split()
try:
    runpy.run_module("aftercast", run_name="__main__")
except SystemExit as stop:
    assert not stop.code
""",
    "own import": "import aftercast, onnxruntime",
}


@pytest.mark.parametrize("path", PATHS)
def test_no_path_starts_the_telemetry(path, drn, future, tmp_path):
    aftercast.save_model(drn, tmp_path / "drn.zip")
    future.take(slice(3)).to_frame().write_csv(tmp_path / "run.csv")
    home = tmp_path / "user"
    home.mkdir()
    # A bare environment: ONNX Runtime also keeps quiet where it finds the variables of a CI job.
    environment = {
        "HOME": str(home),
        "AFTERCAST_HOME": os.environ["AFTERCAST_HOME"],
        "PYTHONPATH": os.pathsep.join(sys.path),
        "ORT_DISABLE_TELEMETRY": "0",
    }
    program = f"{GUARD}\n{PATHS[path]}\nassert 'onnxruntime' in sys.modules"

    result = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True
    )

    assert result.returncode == 0, result.stderr.decode()
    # With telemetry on, it leaves a device identifier and a queue of events here.
    assert list(home.rglob("*onnxruntime*")) == []
