import ast
from collections import Counter
from pathlib import Path

SOURCES = [
    path
    for path in (Path(__file__).parents[1] / "chem_qpe").rglob("*.py")
    if path.name != "__init__.py"
]


def test_no_two_modules_or_classes_share_a_name():
    classes = [
        node.name.strip("_")
        for path in SOURCES
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    ]
    for names in ([path.stem for path in SOURCES], classes):
        counts = Counter(name.removesuffix("s") for name in names)
        assert [name for name, count in counts.items() if count > 1] == []
