import re
import shutil
import ssl
import subprocess
import sys
from dataclasses import fields

import pytest
import yaml

from tallycard_service import Settings
from tests.support.data import ACCOUNT, ROOT, accounts
from tests.support.server import serving, tool

pytestmark = pytest.mark.system


def output(*command, **options):
    ran = subprocess.run(command, capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def test_the_dockerfile_passes_hadolint():
    assert output(tool("hadolint"), ROOT / "Dockerfile") == ""


def test_the_manifests_build_validate_and_match_the_service(tmp_path):
    (tmp_path / "all.yaml").write_text(output(tool("kubectl"), "kustomize", ROOT / "k8s"))
    assert (
        output(tool("kubernetes-validate"), "--strict", tmp_path / "all.yaml").count("passed") == 6
    )
    by_kind = {
        each["kind"]: each for each in yaml.safe_load_all((tmp_path / "all.yaml").read_text())
    }
    rules = yaml.safe_load((ROOT / "k8s" / "monitoring" / "rules.yaml").read_text())
    assert by_kind["PrometheusRule"]["spec"] == rules, "Run `make rules`."
    alerts = [rule for group in rules["groups"] for rule in group["rules"] if "alert" in rule]
    assert all(rule["annotations"]["runbook"] for rule in alerts)
    [container] = by_kind["Deployment"]["spec"]["template"]["spec"]["containers"]
    settings = {f"TALLYCARD_{field.name.upper()}" for field in fields(Settings)}
    assert {each["name"] for each in container["env"]} - settings == {"POLARS_MAX_THREADS"}
    assert (
        by_kind["ServiceMonitor"]["spec"]["selector"]["matchLabels"]
        == by_kind["Service"]["metadata"]["labels"]
    )


def test_the_images_commands_install_and_serve_with_the_serving_set_alone(tmp_path):
    """The Dockerfile's own COPY, RUN and ENV lines, with its paths moved into a scratch folder."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    text = re.sub(r"(?<=[ =\"])/(opt|models)", rf"{tmp_path}/\1", text)
    source, env = tmp_path / "source", {}
    for word, rest in re.findall(r"^(COPY|RUN|ENV) (?!--from)(.*)", text, re.MULTILINE):
        if word == "COPY":
            *names, target = rest.split()
            for name in names:
                (source / target).mkdir(parents=True, exist_ok=True)
                if (ROOT / name).is_dir():
                    shutil.copytree(ROOT / name, source / target, dirs_exist_ok=True)
                else:
                    shutil.copy(ROOT / name, source / target)
        elif word == "RUN":
            output("sh", "-c", rest.replace("python -m", f"{sys.executable} -m"), cwd=source)
        else:
            env |= dict(pair.split("=") for pair in rest.split())
    shutil.rmtree(source)
    command = re.findall(r'"(.*?)"', text.partition("ENTRYPOINT")[2])
    installed = output(command[0].replace("bin/tallycard", "bin/pip"), "freeze")
    assert not re.search(r"^(scipy|onnx|matplotlib|pandas)=", installed, re.MULTILINE)
    env |= {"TALLYCARD_HOST": "127.0.0.1", "TALLYCARD_ENGINE": "onnx"}
    with serving(command=command, env=env, cwd=tmp_path) as server:
        example = server.get("/v1/models/credit-card").json()["example"]
        score = server.score(example["features"], "credit-card").json()["score"]
        row = ",".join(map(str, example["features"].values())) + "\n"
        answer = server.bulk(",".join(example["features"]) + "\n" + row * 9000, model="credit-card")
        assert answer.text.count(f",scored,{score},") == 9000
        assert server.get("/console/console.js").status_code == 200


def test_tls(loans, tmp_path):
    key, cert = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = ("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", cert)
    output(tool("openssl"), *request, "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1")
    trust = ssl.create_default_context(cafile=cert)
    with serving(loans, "--tls-cert", cert, "--tls-key", key, verify=trust) as server:
        assert server.url.startswith("https://")
        assert server.score(ACCOUNT).status_code == 200
        assert server.bulk(accounts(100_000).write_csv()).headers["x-tallycard-rows"] == "100000"
