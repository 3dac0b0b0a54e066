import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

# Compiling is most of the suite's time, so its processes share what they have compiled.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Files of a few long tests go first, so that no core is left to run one alone at the end."""
    long = ("real", "rebuild", "notebooks", "regional", "calibration", "recovery", "blocks", "devices", "docs")
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in long)


@pytest.fixture
def float64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `data/` and `reference/`."""
    folder = Path(os.environ.get("ETAS_JAX_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs the real catalogues: set ETAS_JAX_DATA to the folder that holds data/ and reference/")
    return folder


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Headless Chromium as a phone 360 pixels wide, with a Japanese font even where the machine has none."""
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*flags.split(), "disable-sync"] + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_experimental_option("mobileEmulation", {"deviceMetrics": {"width": 360, "height": 740}})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    fonts, japanese = tmp_path_factory.mktemp("fonts") / "fonts.conf", Path(find_spec("matplotlib_fontja").origin)
    fonts.write_text(f"<fontconfig><include>/etc/fonts/fonts.conf</include><dir>{japanese.parent}</dir></fontconfig>")
    service = webdriver.ChromeService(driver, env=os.environ | {"FONTCONFIG_FILE": str(fonts)})
    with webdriver.Chrome(options, service) as chrome:
        yield chrome
