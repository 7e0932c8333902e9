from tests.nodes import pair


def test_stats_prints_categories_and_drift(cluster, tmp_path):
    a, b = cluster.node("a").start(), cluster.node("b").start()
    for node in (a, b):
        node.ok("add", "sales", "--records", "--key", "id", "--category", "branch", "--every", "manual")
    pair(a, b)
    (file := tmp_path / "sales.jsonl").write_text('{"id": 1, "branch": 12}\n{"id": 2, "branch": 12}\n')
    b.ok("import", "sales", file)
    assert a.ok("stats", "sales", "--peer", "b").splitlines()[2].split() == ["12", "2", "100.0%"]
    assert a.ok("stats", "sales", "--drift").splitlines()[2].split() == ["12", "2", "100%"]
