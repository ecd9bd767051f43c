from online_lasso.kernels import cache as kernel_cache
from online_lasso.kernels.cache import KernelFiles

REAL, COMPLEX = (("float64",), "cpu", None), (("complex128",), "cpu", None)


def files(folder):
    return KernelFiles([folder], "online_lasso.paper.sums", "run")


def test_each_signature_finds_its_own_code_whoever_saved_it(tmp_path):
    files(tmp_path).save(REAL, "real code")
    files(tmp_path).save(COMPLEX, "complex code")
    assert [files(tmp_path).load(key) for key in (REAL, COMPLEX)] == ["real code", "complex code"]


def test_damaged_file_is_a_miss(tmp_path):
    files(tmp_path).save(REAL, "real code")
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b"real", b"reel"))
    assert files(tmp_path).load(REAL) is None


def test_change_to_a_module_that_a_kernel_calls_is_a_miss(tmp_path, monkeypatch):
    files(tmp_path).save(REAL, "real code")
    monkeypatch.setattr("online_lasso.step.__file__", __file__)
    kernel_cache._source_stamp.cache_clear()
    try:
        assert files(tmp_path).load(REAL) is None
    finally:
        kernel_cache._source_stamp.cache_clear()
