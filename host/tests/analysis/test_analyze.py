import csv
import io
import shutil

import pytest


@pytest.fixture(scope="module")
def original(paper, tmp_path_factory):
    return paper.write(tmp_path_factory.mktemp("paper"), 11).parent


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "work")


@pytest.fixture
def analyze(opftir, folder):
    def run(*words, files=("beams/1.csv",)):
        paths = [folder / name for name in files]
        done = opftir("analyze", folder / "method.toml", *paths, *words, "--format", "csv")
        done.rows = list(csv.DictReader(io.StringIO(done.stdout)))
        done.amounts = [float(row["ppm_m"]) for row in done.rows if "ppm_m" in row]
        return done

    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_folder_is_analysed_in_natural_order(analyze, folder):
    (folder / "beams" / ".DS_Store").write_bytes(b"\0")
    done = analyze(files=["beams"])
    assert done.stdout.startswith("source,time,gas,ppm_m,sigma_ppm_m,mdl_ppm_m,ppm,flags\n")
    assert done.amounts == pytest.approx([10 * n for n in range(1, 12)], rel=0.015)
    assert (done.exit_code, done.stderr) == (0, "")


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_is_reported_and_the_rest_go_on(analyze, folder, jobs):
    (folder / "beams" / "2.csv").write_bytes(b"")
    done = analyze("--jobs", jobs, files=["beams/1.csv", "beams/2.csv", "gone.csv", "beams/3.csv"])
    assert done.amounts == pytest.approx([10, 30], rel=0.015)
    first, second = done.stderr.splitlines()
    assert (done.exit_code, first.count("2.csv"), second.count("gone.csv")) == (1, 1, 1)


def test_workers_give_the_same_output_and_warnings(analyze, folder):
    edit(folder / "method.toml", "temperature_k = 296\n", "")
    alone, shared = analyze(files=["beams"]), analyze("--jobs", 2, files=["beams"])
    assert (shared.stdout, shared.stderr) == (alone.stdout, alone.stderr)
    assert alone.stderr.count("no temperature_k") == 1


def test_a_cluster_gives_the_same_output(analyze):
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **settings) as cluster:
        shared = analyze("--cluster", cluster.scheduler_address, files=["beams"])
    assert shared.stdout == analyze(files=["beams"]).stdout
    assert len(shared.rows) == 11


def test_interferents_and_shifts_are_printed_on_request(analyze):
    assert analyze("--interferents").amounts == pytest.approx([10, 1e6], rel=0.015)
    (region,) = analyze("--regions").rows
    assert (float(region["low_cm1"]), float(region["high_cm1"])) == (920, 1020)
    assert 0.5 <= float(region["shift_cm1"]) <= 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("regions_cm1", "region_cm1", "did you mean 'regions_cm1'"),
        ("[920, 1020]", "[700, 1020]", "region 700-1020 cm-1 is outside comb.jdx"),
        ("[920, 1020]", "[1020, 920]", "is empty"),
        ("= 296", "= 23", "give it in kelvin"),
        ("= 1013.25", "= 101325", "give it in hectopascals"),
        ("length_m = 100", "length_m = 0", "is no path"),
        ("length_m = 100", "", "length_m is missing"),
        ("wet.jdx", "dry.jdx", "dry.jdx: No such file"),
        ('"wet"', '"comb"', "listed twice"),
        ('"triangular"', '"triangle"', "did you mean 'triangular'"),
        ("[path]", "[path", "not valid TOML"),
        ("[[920, 1020]]", "[[920, 1020]]\nshift_cm1 = [1, 2]", "one for each"),
    ],
)
def test_a_wrong_method_gets_one_line(analyze, folder, old, new, cause):
    edit(folder / "method.toml", old, new)
    done = analyze(files=["beams"])
    (line,) = done.stderr.splitlines()
    assert "method.toml" in line
    assert cause in line
    assert (done.exit_code, done.stdout) == (1, "")


def test_a_method_as_windows_saves_it_is_the_same_method(analyze, folder):
    clean = analyze().stdout
    text = (folder / "method.toml").read_text().replace("[path]", "[Path]")
    (folder / "method.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert analyze().stdout == clean


@pytest.mark.parametrize(
    "content",
    [
        b"source,temperature_k,pressure_hpa\n1.csv,296,506.625\n",
        b"source,pressure_hpa,wind\n1,506.625,3\n",
        "Mast\r\n\r\nSource;Pressure (hPa)\r\nC:\\beams\\1.CSV;506,6\r\n".encode("utf-16"),
    ],
)
def test_conditions_by_source_set_the_air(analyze, folder, content):
    (folder / "weather.csv").write_bytes(content)
    assert analyze("--conditions", folder / "weather.csv").amounts == pytest.approx([20], rel=0.015)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("source,temperature_k\n2.csv,290\n", "has no row for it"),
        ("source,temperature_c,pressure_hpa\n1.csv,20,1000\n", "did you mean 'temperature_k'"),
        ("source,temperature_k\n1.csv,20\n", "line 2: temperature_k = 20"),
        ("source,temperature_k\n1.csv,290\n1.csv,291\n", "two rows that differ"),
        ("time,temperature_k\n2026-01-01 12:00,290\n", "has no time to look up"),
        ("temperature_k\n290\n", "source or time"),
    ],
)
def test_conditions_that_do_not_fit_are_refused(analyze, folder, content, cause):
    (folder / "weather.csv").write_text(content)
    done = analyze("--conditions", folder / "weather.csv")
    assert (done.exit_code, done.rows) == (1, [])
    assert cause in done.stderr
