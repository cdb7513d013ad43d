"""The programs that are measured. Each listens on the given ports once it is started."""

import json
import shutil
from pathlib import Path
from typing import Any, Sequence

import yaml

from harness import Process, binary, run
from rig import BUILD, PATIENCE_S, Rig

HERE = Path(__file__).parent
NODE_RED = BUILD / "node-red"

FIELDS = [("number", "UDInt"), ("cycles", "UDInt"), ("running", "Bool"), ("fault", "Bool"),
          ("step", "Int"), *((f"axis{index}", "Real") for index in range(8)),
          ("position", "DInt"), ("tool", "Int"), ("part", "String[12]")]


def build_tools() -> None:
    BUILD.mkdir(parents=True, exist_ok=True)
    compiler = ["gcc", "-std=c11", "-D_GNU_SOURCE", "-O2"]
    run(*compiler, "-o", BUILD / "load", HERE / "load.c")
    run(*compiler, "-o", BUILD / "relay", HERE / "relay.c", "-lmosquitto")


def install(package: str) -> str:
    """From npm, as the folder of that name asks. Returns its version."""
    folder, wanted = BUILD / package, HERE / package / "package.json"
    stamp = folder / "installed.json"
    if not stamp.exists() or stamp.read_text() != wanted.read_text():
        folder.mkdir(exist_ok=True)
        shutil.copy(wanted, folder)
        run("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock",
            cwd=folder, timeout_s=PATIENCE_S)
        shutil.copy(wanted, stamp)
    installed = folder / "node_modules" / package / "package.json"
    return str(json.loads(installed.read_text())["version"])


def layout(fields: Sequence[tuple[str, str]], **keys: Any) -> dict[str, Any]:
    return {"fields": [{"name": name, "type": kind} for name, kind in fields], **keys}


def start_gateway(on: Rig, links: Sequence[dict[str, Any]], **sections: Any) -> Process:
    path = on.folder / "plcbridge.yaml"
    path.write_text(yaml.safe_dump({
        "gateway": {"id": "test", "state_dir": "state"},
        "mqtt": {"host": on.broker.host, "port": on.broker.port},
        "layouts": {"press": layout(FIELDS)},
        "links": {f"link{index}": link for index, link in enumerate(links)},
        **sections}, sort_keys=False))
    process = on.spawn(binary(), "run", "-c", path)
    if on.broker.running:
        on.broker.wait_log("as plcbridge-test")
    return process


def gateway(on: Rig, ports: Sequence[int], link: dict[str, Any] | None = None,
            **sections: Any) -> Process:
    process = start_gateway(on, [{"protocol": "tcp", "listen": f"127.0.0.1:{port}",
                                  "receive": {"layout": "press"}, **(link or {})}
                                 for port in ports], **sections)
    process.wait_output("listening on", len(ports))
    return process


def raw_gateway(on: Rig, ports: Sequence[int]) -> Process:
    """Like the relay, it decodes nothing."""
    return gateway(on, ports, {"receive": {"layout": "press", "format": "raw"}})


def text_gateway(on: Rig, ports: Sequence[int]) -> Process:
    return gateway(on, ports, {"framing": {"type": "delimiter", "end": "0D 0A"}},
                   layouts={"press": layout(FIELDS, separator=";")})


def sparkplug_gateway(on: Rig, ports: Sequence[int], only: bool = True) -> Process:
    process = gateway(on, ports, sparkplug={"group": "test", "only": only})
    on.broker.wait_log("as plcbridge-test", 1 if only else 2)
    return process


def batching_gateway(on: Rig, ports: Sequence[int]) -> Process:
    return gateway(on, ports, {"receive": {"layout": "press",
                                           "batch": {"max_records": 100, "max_delay": "50ms"}}})


def relay(on: Rig, ports: Sequence[int]) -> Process:
    process = on.spawn(BUILD / "relay", on.broker.port, *ports)
    process.wait_output("ready")
    return process


def node_red(on: Rig, ports: Sequence[int]) -> Process:
    flow: list[dict[str, Any]] = [
        {"id": "broker", "type": "mqtt-broker", "broker": on.broker.host, "port": on.broker.port,
         "protocolVersion": 5, "keepalive": 60, "cleansession": True},
        {"id": "tab", "type": "tab"},
        {"id": "out", "z": "tab", "type": "mqtt out", "broker": "broker", "qos": "1"},
    ]
    for index, port in enumerate(ports):
        flow += [
            {"id": f"in{index}", "z": "tab", "type": "tcp in", "server": "server", "port": port,
             "datamode": "stream", "datatype": "buffer", "topic": f"plc/test/link{index}/data",
             "wires": [[f"decode{index}"]]},
            {"id": f"decode{index}", "z": "tab", "type": "function", "outputs": 1,
             "func": (HERE / "node-red/decode.txt").read_text(), "wires": [["out"]]},
        ]
    (on.folder / "flows.json").write_text(json.dumps(flow))
    (on.folder / "settings.js").write_text("module.exports = " + json.dumps({
        "httpAdminRoot": False, "httpNodeRoot": False, "credentialSecret": False,
        "telemetry": {"enabled": False}, "flowFile": "flows.json"}))
    process = on.spawn("node", NODE_RED / "node_modules/node-red/red.js", "--userDir", on.folder,
                       "--settings", on.folder / "settings.js")
    process.wait_output("Connected to broker")
    process.wait_output("listening on port", len(ports))
    return process
