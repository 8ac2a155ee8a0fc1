"""Set up this checkout and run it. Only Python 3.11 or later is needed.

    python run.py demo [ARGS]            open napari with a sample restored
    python run.py test [PYTEST ARGS]     run the tests
    python run.py gpu [ARGS]             run the GPU tests and the GPU benchmark
    python run.py oldest [PYTEST ARGS]   run the tests with each dependency at its lower bound
    python run.py windows [PYTEST ARGS]  run the tests that need no window on Windows, under Wine
    python run.py tool COMMAND [ARGS]    run ruff, mypy, mkdocs or the like

Python packages go into .venv beside this file, and again only when pyproject.toml changes.
"""

import ast
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / ("python.exe" if os.name == "nt" else "python")

# The extras and the dependency groups that each command needs.
NEEDS = {
    "demo": (["qt"], []),
    "test": (["qt", "cluster"], ["test", "test-files", "gpu-checks"]),
    # Drivers for CUDA 13 run CUDA 12's packages too.
    "gpu": (["cuda12"], ["test"]),
    "tool": (["qt"], ["lint", "docs"]),
    # These two make environments of their own.
    "oldest": ([], []),
    "windows": ([], []),
}
# Where the newest release of a package has no wheel, an older one is better than a compiler.
WHEELS_ONLY = ["--only-binary", ":all:", "--no-binary", "napari-restore"]

# Debian's and Ubuntu's names for what Qt's wheels leave to the system.
WINDOW_PACKAGES = [
    "fonts-dejavu-core",
    "libdbus-1-3",
    "libegl1",
    "libfontconfig1",
    "libgl1",
    "libgl1-mesa-dri",
    "libglib2.0-0",
    "libglx-mesa0",
    "libx11-xcb1",
    "libxcb-cursor0",
    "libxcb-icccm4",
    "libxcb-image0",
    "libxcb-keysyms1",
    "libxcb-randr0",
    "libxcb-render-util0",
    "libxcb-shape0",
    "libxcb-xfixes0",
    "libxcb-xkb1",
    "libxkbcommon-x11-0",
]

# uv reads none of pip's settings, so a mirror, proxy or certificate has to be handed over.
PIP_TO_UV = {
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "constraint": "UV_CONSTRAINT",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "find-links": "UV_FIND_LINKS",
    "index-url": "UV_INDEX_URL",
    "proxy": "ALL_PROXY",
    "trusted-host": "UV_INSECURE_HOST",
}


def say(text: str) -> None:
    """Tell the user what is going on."""
    print(f"run.py: {text}", file=sys.stderr, flush=True)


def succeeds(*command: object, **options: object) -> bool:
    """Run a command, and tell whether it worked."""
    try:
        return subprocess.run([str(word) for word in command], **options).returncode == 0
    except OSError:
        return False


def output(*command: object) -> str:
    """Return what a command prints."""
    words = [str(word) for word in command]
    return subprocess.run(words, capture_output=True, text=True, errors="replace").stdout


def is_headless() -> bool:
    """Tell whether this is a Linux machine with no screen."""
    screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform == "linux" and not screen


def missing_packages(packages: list) -> list:
    """List the Debian packages that are neither installed nor provided under another name."""
    present = set()
    for line in output("dpkg-query", "-Wf", "${Status};${Package},${Provides}\n").splitlines():
        status, _, names = line.partition(";")
        if status.endswith(" installed"):
            present.update(name.split()[0] for name in names.split(",") if name.strip())
    return [package for package in packages if package not in present]


def install_system_packages(packages: list) -> None:
    """On Debian or Ubuntu, install those of `packages` that are missing, or say how to."""
    if sys.platform != "linux" or not (shutil.which("apt-get") and shutil.which("dpkg-query")):
        return
    missing = missing_packages(packages)
    if not missing:
        return
    say(f"installing system packages: {' '.join(missing)}")
    can_ask = sys.stdin is not None and sys.stdin.isatty()
    root = [] if os.geteuid() == 0 else ["sudo"] if can_ask else ["sudo", "-n"]
    apt = [*root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    if succeeds(*root, "true"):
        # One unreachable source fails the update, though the others may have all that is needed.
        succeeds(*apt, "update")
        if succeeds(*apt, "install", "-y", "--no-install-recommends", *missing):
            return
    say(
        "they could not be installed. If what follows fails, have an administrator run:\n"
        f"    sudo apt-get update && sudo apt-get install {' '.join(missing)}"
    )


def make_venv() -> None:
    """Make .venv, with pip in it, unless it is there."""
    if succeeds(PYTHON, "-c", "import pip", capture_output=True):
        return
    if succeeds(PYTHON, "-m", "ensurepip", capture_output=True):
        return
    if not succeeds(sys.executable, "-c", "import ensurepip", capture_output=True):
        install_system_packages([f"python3.{sys.version_info.minor}-venv"])
    say(f"making {VENV}")
    for stamp in VENV.glob("installed-*"):
        stamp.unlink()
    if not succeeds(sys.executable, "-m", "venv", VENV):
        sys.exit(f"run.py: {VENV} could not be made. Mend what is said above, and try again.")


def uv_settings(pip_config: str) -> dict:
    """Translate the output of `pip config list` into uv's environment variables."""
    found = dict(line.split("=", 1) for line in pip_config.splitlines() if "=" in line)
    settings = {}
    for section in ("global", "install", ":env:"):
        for option, variable in PIP_TO_UV.items():
            value = ast.literal_eval(found.get(f"{section}.{option}", "''")).strip()
            if value:
                # Paths of certificates are single values, and may hold spaces.
                parts = [value] if "cert" in option else value.split()
                settings[variable] = ("," if option == "find-links" else " ").join(parts)
    if "UV_EXTRA_INDEX_URL" in settings:
        settings["UV_INDEX_STRATEGY"] = "unsafe-best-match"  # As pip treats several indexes.
    return settings


def venv_environment() -> dict:
    """Return the environment with .venv active. What the user has set for uv stands."""
    path = os.pathsep.join([str(BIN), os.environ.get("PATH", os.defpath)])
    settings = uv_settings(output(PYTHON, "-m", "pip", "config", "list"))
    return {**settings, **os.environ, "PATH": path, "VIRTUAL_ENV": str(VENV)}


def unsupported(python: tuple, system: str, machine: str) -> str:
    """Say why this Python cannot be used on this kind of computer, or return ""."""
    if python < (3, 11):
        return "Python 3.11 or later is needed"
    if python >= (3, 14) and (system, machine) == ("darwin", "x86_64"):
        return "on an Intel Mac, Numba needs Python 3.13 or earlier"
    return ""


def requirements(command: str) -> list:
    """List what `command` installs, the checkout first."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    extras, groups = NEEDS[command]
    others = [each for group in groups for each in project["dependency-groups"][group]]
    return [f".[{','.join(extras)}]" if extras else ".", *others]


def install(command: str, environment: dict) -> None:
    """Install the checkout with what `command` needs, unless that is done."""
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    state = hashlib.sha256(repr((project, ROOT, NEEDS[command])).encode()).hexdigest()
    stamp = VENV / f"installed-{command}"
    if stamp.exists() and stamp.read_text() == state:
        return
    wanted = [*WHEELS_ONLY, "-e", *requirements(command)]
    say("installing Python packages; the first time takes a few minutes")
    options = {"cwd": ROOT, "env": environment}
    pip = [PYTHON, "-m", "pip", "install", "--disable-pip-version-check"]
    uv = [PYTHON, "-m", "uv", "pip", "install", "--python", PYTHON]
    if not (succeeds(*pip, "-q", "uv", **options) and succeeds(*uv, "-q", *wanted, **options)):
        say("uv failed, so pip takes over")
        if not succeeds(*pip, *wanted, **options):
            sys.exit("run.py: the installation failed. Mend what is said above, and try again.")
    stamp.write_text(state)


def call(command: list, environment: dict, folder: object = None) -> int:
    """Run a command of .venv or of the system, and return its exit status."""
    program = shutil.which(str(command[0]), path=environment["PATH"])
    if program is None:
        sys.exit(f"run.py: there is no command {shlex.quote(str(command[0]))}.")
    return subprocess.call([program, *map(str, command[1:])], env=environment, cwd=folder)


def demo(arguments: list, environment: dict) -> int:
    """Show the demo. With no screen it writes a picture, which needs nothing of the system."""
    if not is_headless():
        install_system_packages(WINDOW_PACKAGES)
    return call([PYTHON, "-m", "napari_restore", "demo", *arguments], environment)


def test(arguments: list, environment: dict) -> int:
    """Run pytest."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Each worker runs threads of its own, and holds a napari in memory.
    workers = min(max(2, (cores or 1) // 2), 6)
    options = ["-n", workers, "--dist", "worksteal"]
    # BLAS's idle threads spin, which takes the cores from the other workers.
    environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **environment}
    return on_a_screen([PYTHON, "-m", "pytest", *options, *arguments], environment)


def oldest(arguments: list, environment: dict) -> int:
    """Run pytest with the oldest versions that pyproject.toml allows."""
    return on_a_screen([PYTHON, "scripts/oldest.py", *arguments], environment)


def windows(arguments: list, environment: dict) -> int:
    """Run pytest on a Windows Python, under Wine."""
    install_system_packages(["binutils-mingw-w64-x86-64", "wine", "wine64"])
    return call([PYTHON, "scripts/windows.py", *arguments], environment, ROOT)


def on_a_screen(command: list, environment: dict) -> int:
    """Run a command that opens windows, on a virtual screen if there is no other."""
    install_system_packages(WINDOW_PACKAGES + ["xvfb", "xauth"] * is_headless())
    if is_headless():
        if not (shutil.which("xvfb-run") and shutil.which("xauth")):
            sys.exit(
                "run.py: with no screen the tests need xvfb-run, xauth and Mesa's OpenGL. Install "
                "them with your system's package manager, and try again."
            )
        command = ["xvfb-run", "-a", "-s", "-screen 0 1920x1200x24", *command]
        environment = {**environment, "QT_QPA_PLATFORM": "xcb"}  # "offscreen" has no OpenGL.
    return call(command, environment, ROOT)


def gpu(arguments: list, environment: dict) -> int:
    """Run the GPU tests, then the benchmark. What needs hardware skips without it."""
    tests = [PYTHON, "-m", "pytest", "-p", "no:pytest-qt", "tests/gpu"]
    benchmark = [PYTHON, "-m", "benchmarks.gpu", *arguments]
    return call(tests, environment, ROOT) or call(benchmark, environment, ROOT)


def tool(arguments: list, environment: dict) -> int:
    """Run a developer's tool."""
    return call(arguments, environment)


def main(arguments: list) -> int:
    """Set up for the command that `arguments` name, and run it."""
    if reason := unsupported(sys.version_info[:2], sys.platform, platform.machine()):
        sys.exit(f"run.py: {reason}, and this is {sys.version.split()[0]}.")
    commands = {command.__name__: command for command in (demo, test, gpu, oldest, windows, tool)}
    if not arguments or arguments[0] not in commands or arguments == ["tool"]:
        print(__doc__)
        return 0 if arguments in (["-h"], ["--help"]) else 2
    make_venv()
    environment = venv_environment()
    install(arguments[0], environment)
    return commands[arguments[0]](arguments[1:], environment)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
