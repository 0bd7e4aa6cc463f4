import pytest

from chem_qpe.errors import InputError
from chem_qpe.jobs.job import load_job
from chem_qpe.qpe.posing import pose


def scan(values, geometry="H 0 0 0; H 0 0 {r}"):
    return load_job({"geometry": geometry, "basis": "sto-3g", "scan": values})


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.3, "1e-1"], [0.3, 0.1]),
        ({"start": 0.1, "stop": 0.3, "points": 3}, [0.1, 0.2, 0.3]),
        ({"start": 0.1, "stop": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
        ({"start": 1, "stop": 0.45, "step": -0.2}, [1, 0.8, 0.6]),
    ],
)
def test_lists_and_ranges(values, expected):
    assert [point.parameters["r"] for point in scan({"r": values}).points()] == expected


@pytest.mark.parametrize(
    "geometry", ["|\n  H 0 {R} -{r}\n  H 0 0 { r }", "[[H, 0, {R}, -{r}], [H, 0, 0, '{r}']]"]
)
def test_placeholders_are_filled_with_every_combination(geometry, tmp_path):
    path = tmp_path / "job.yaml"
    path.write_text(f"basis: sto-3g\nscan: {{R: [3, 4], r: [1, 2]}}\ngeometry: {geometry}")
    job = load_job(path)
    points = job.points()
    assert [tuple(point.parameters.values()) for point in points] == [
        (3, 1),
        (3, 2),
        (4, 1),
        (4, 2),
    ]
    assert points[1].describe()["atoms"] == [["H", 0, 3, -2], ["H", 0, 0, 2]]
    assert job.is_scan and not points[1].is_scan


def test_one_bad_point_fails_alone():
    bad, good = scan({"r": [0, 1]}).points()
    assert pose(good, lambda size: None).space.orbitals == 2
    with pytest.raises(InputError, match="on top of each other"):
        pose(bad, lambda size: None)


def test_a_whole_scan_has_no_active_space():
    with pytest.raises(InputError, match="this job is a scan"):
        pose(scan({"r": [1]}), lambda size: None)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (None, "placeholder {r} has no values"),
        ({"r": [1], "s": [1]}, "'s' is not used"),
        ({"r": []}, "from 1 to"),
        ({"r": ["2*3"]}, "expression"),
        ({"r": {"start": 1, "stop": 2}}, "either points or step"),
        ({"r": {"start": 1, "stop": 2, "step": -1}}, "never leads"),
        ({"r": {"start": 1, "stop": 2, "step": 1e-9}}, "too many"),
        ({"r": range(200), "s": range(200)}, "too many"),
    ],
)
def test_bad_scans_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        scan(values)


@pytest.mark.parametrize("coordinate", ["2*{r}", "{r}/2", "{r.real}", "{r:.1f}"])
def test_placeholders_are_never_evaluated(coordinate):
    with pytest.raises(InputError, match="not evaluated"):
        scan({"r": [1]}, f"H 0 0 0; H 0 0 {coordinate}")


def listed(values, tmp_path):
    (path := tmp_path / "job.yaml").write_text("basis: sto-3g\ngeometry: H 0 0 0; H 0 0 {R}\n")
    override = load_job(path, [f"scan.R={values}"])
    path.write_text(path.read_text() + f"scan: {{R: {values}}}")
    assert load_job(path).scan == override.scan
    return override


@pytest.mark.parametrize(
    "values", ["[0,5, 0,74]", "[1, 1,5, 2]", "[0,5,0,74]", "[-0,5, 1.0]", "[1,0 , 2,0]"]
)
def test_decimal_commas_in_a_list_are_refused(values, tmp_path):
    with pytest.raises(InputError, match="decimal comma"):
        listed(values, tmp_path)


@pytest.mark.parametrize(
    ("values", "count", "notes"),
    [("[1,2,3]", 3, 0), ("[0.5,1,1.5,2]", 4, 0), ("[0, 5, 0, 74]", 4, 0), ("[1,2]", 2, 1)],
)
def test_lists_without_spaces_are_read(values, count, notes, tmp_path):
    job = listed(values, tmp_path)
    assert (len(job.points()), len(job.system.notes)) == (count, notes)
