"""Build the image `fedltsat-base` without pulling one: debootstrap, nginx, and this environment's Python packages.

`make base-image` runs this. It needs Linux, root and a mirror of the distribution's packages.
"""

import argparse
import hashlib
import os
import re
import shutil
import ssl
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

# Compiled packages fit one version of Python, so the base is the distribution that ships that version.
SUITES = {"3.11": "bookworm", "3.12": "noble", "3.13": "trixie"}
PYTHON = sysconfig.get_python_version()
VENV, CERTIFICATES = "/opt/venv", "/etc/ssl/certs/ca-certificates.crt"
WANTED = ("fedltsat[privacy]", "hatchling", "pip")
# A fifth of the files, of no use without a compiler. Some storage drivers walk every file at each step of a build.
HEADERS = (".h", ".hpp", ".cuh")
LABEL = "fedltsat.contents"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tag", default="fedltsat-base")
    parser.add_argument("--mirror", help="The URL of the distribution's packages. Default: debootstrap's own.")
    parser.add_argument("--bare", action="store_true", help="Copy pip alone. The Dockerfile then fetches the rest.")
    options = parser.parse_args()

    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True, check=False).returncode:
        sys.exit("error: no Docker engine is running, or this user may not use it.")
    packages = installed(["pip"] if options.bare else WANTED)
    versions = "".join(f"{package.name}=={package.version}\n" for package in packages)
    contents = hashlib.sha256(f"{PYTHON}{options.mirror}{versions}".encode() + Path(__file__).read_bytes()).hexdigest()
    inspect = ["docker", "image", "inspect", "--format", f'{{{{index .Config.Labels "{LABEL}"}}}}', options.tag]
    if subprocess.run(inspect, capture_output=True, text=True, check=False).stdout.strip() != contents:
        build(options.tag, options.mirror, packages, contents)
    print(f"{options.tag} is ready. Use it with: export BASE_IMAGE={options.tag}")


def installed(requirements: Iterable[str]) -> list[metadata.Distribution]:
    """These packages and all that they need, as installed here. The Dockerfile adds fedltsat itself."""
    found: dict[str, metadata.Distribution] = {}
    seen, queue = set(), [Requirement(text) for text in requirements]
    while queue:
        wanted = queue.pop()
        try:
            package = metadata.distribution(wanted.name)
        except metadata.PackageNotFoundError:
            sys.exit(f"error: {wanted.name} is not installed here. Run `make install` first.")
        found[package.name] = package
        for extra in {"", *wanted.extras}:
            if (package.name, extra) not in seen:
                seen.add((package.name, extra))
                needs = map(Requirement, package.requires or [])
                queue += [need for need in needs if not need.marker or need.marker.evaluate({"extra": extra})]
    return [found[name] for name in sorted(found) if name != "fedltsat"]


def build(tag: str, mirror: str | None, packages: list[metadata.Distribution], contents: str) -> None:
    if sys.platform != "linux" or PYTHON not in SUITES:
        sys.exit(f"error: a base image can only be built on Linux, with Python {', '.join(SUITES)}.")
    if os.geteuid() or not shutil.which("debootstrap"):
        sys.exit("error: this needs root and debootstrap. Install debootstrap, then run `sudo make base-image`.")
    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="fedltsat-base-", dir="/var/tmp") as name:
        root = Path(name, "root")
        print(f"Installing {SUITES[PYTHON]} with Python {PYTHON} and nginx.", flush=True)
        bootstrap(root, mirror)
        print(f"Copying {len(packages)} Python packages into the image.", flush=True)
        Path(name, "files").write_text("\0".join(add_scripts_and_list_the_rest(root, packages)))
        # The packages go straight from here to the engine. Times are kept, or their bytecode would count as stale.
        tar = ["tar", "--create", "--numeric-owner", "--directory", root, "."]
        tar += ["--directory", sys.prefix, f"--transform=s,^lib/,.{VENV}/lib/,S", "--null", "-T", Path(name, "files")]
        changes = [
            f"ENV PATH={VENV}/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
            f"ENV LANG=C.UTF-8 PIP_CERT={CERTIFICATES} SSL_CERT_FILE={CERTIFICATES}",
            f"LABEL {LABEL}={contents}",
            'CMD ["python"]',
        ]
        with subprocess.Popen(tar, stdout=subprocess.PIPE) as archive:
            load = ["docker", "import", *(f"--change={change}" for change in changes), "-"]
            image = subprocess.check_output(load, stdin=archive.stdout, text=True).strip()
        if archive.returncode:
            subprocess.run(["docker", "rmi", image], check=False)
            sys.exit("error: some of this environment's files could not be read. Remove .venv, and try again.")
        subprocess.run(["docker", "tag", image, tag], check=True)


def bootstrap(root: Path, mirror: str | None) -> None:
    command = ["debootstrap", "--variant=minbase", "--include=python3,nginx,ca-certificates", SUITES[PYTHON], str(root)]
    done = subprocess.run([*command, *filter(None, [mirror])], capture_output=True, text=True, check=False)
    if done.returncode:
        cause = (done.stdout + done.stderr).strip().splitlines()[-1]
        sys.exit(f'error: debootstrap failed: {cause}\nName a mirror with: make base-image ARGS="--mirror URL"')
    subprocess.run(["chroot", root, "/usr/bin/python3", "-m", "venv", "--without-pip", VENV], check=True)
    for download in (root / "var/cache/apt/archives").glob("*.deb"):
        download.unlink()
    # A closed network's mirrors are signed by its own authority, which this machine trusts.
    if trusted := ssl.get_default_verify_paths().cafile or (Path(CERTIFICATES).exists() and CERTIFICATES):
        shutil.copyfile(trusted, f"{root}{CERTIFICATES}")


def add_scripts_and_list_the_rest(root: Path, packages: list[metadata.Distribution]) -> list[str]:
    """Scripts are rewritten to name the image's Python. The other files are returned, relative to this environment."""
    files = []
    for package in packages:
        for file in package.files or []:
            path = Path(os.path.relpath(file.locate(), sys.prefix))
            if path.parts[0] == "bin" and file.locate().is_file():
                first_lines = rb"\A#!(/bin/sh\n'''exec'.*\n' '''|.*python.*)"  # A long path takes three.
                script = Path(f"{root}{VENV}", path)
                script.write_bytes(re.sub(first_lines, f"#!{VENV}/bin/python".encode(), file.read_binary()))
                script.chmod(0o755)
            elif path.parts[0] in ("lib", "lib64") and path.suffix not in HEADERS and file.locate().exists():
                files.append(str(Path("lib", *path.parts[1:])))
    return list(dict.fromkeys(files))


if __name__ == "__main__":
    main()
