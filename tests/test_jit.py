from odlib._jit import fingerprint


def test_cache_key_follows_callees_in_other_files(tmp_path):
    package = tmp_path / "pack"
    package.mkdir()
    (package / "caller.py").write_text("from pack import middle, plain\n")
    (package / "middle.py").write_text("from pack.callee import f\n# @jit\n")
    (package / "callee.py").write_text("f = 1  # @jit\n")
    (package / "plain.py").write_text("x = 1\n")
    before = fingerprint(package / "caller.py", package)
    (package / "plain.py").write_text("x = 2\n")
    assert fingerprint(package / "caller.py", package) == before
    (package / "callee.py").write_text("f = 2  # @jit\n")
    assert fingerprint(package / "caller.py", package) != before
