import io
import json
import zipfile

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.core import limits
from cvxcube.storage import archive
from tests import real
from tests.storage.examples import FITS, answers, table

pytestmark = pytest.mark.filterwarnings("ignore::cvxcube.CvxcubeWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.cvxcube"


@pytest.fixture
def saved(path):
    FITS["curves"]().save(path)
    return path


@pytest.mark.parametrize("kind", FITS)
def test_a_loaded_fit_gives_the_same_answers(kind, path):
    fit = FITS[kind]()
    fit.save(path)
    loaded = cc.load(path)
    expected = answers(fit)
    found = answers(loaded)
    assert "predict" in expected
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert found[name] == approx(values, rel=1e-7, abs=1e-9, nan_ok=True), name
    assert str(loaded.summary()) == str(fit.summary())
    assert type(loaded) is type(fit)

    loaded.save(path)
    assert answers(cc.load(path))["predict"] == approx(expected["predict"])


@pytest.mark.parametrize("kind", ["curves", "binomial", "layout"])
def test_a_loaded_fit_is_drawn(kind, path):
    FITS[kind]().save(path)
    assert cc.load(path).plot().axes


@pytest.mark.parametrize(
    "question",
    [
        lambda fit: fit.fitted,
        lambda fit: fit.residuals,
        lambda fit: fit.diagnostics(),
        lambda fit: fit.to_frame(),
        lambda fit: fit.bands(),
        lambda fit: fit.plot("residuals"),
    ],
)
def test_what_needs_rows_says_so(saved, question):
    with pytest.raises(cc.InputError, match="rows"):
        question(cc.load(saved))


def test_the_size_follows_the_coefficients(path):
    cc.fit("log(price) ~ log(carat) + cut", real.table("ggplot2", "diamonds")).save(path)
    assert path.stat().st_size < 100_000


def test_a_factor_that_needs_its_code_is_refused(path):
    class Between(cc.Ordinal):
        def interpolate(self, *arguments, **options):
            return super().interpolate(*arguments, **options)

    with pytest.raises(cc.InputError, match=r"Between\.interpolate"):
        cc.fit("y ~ dose", table(), factors=[Between("dose")]).save(path)
    assert not list(path.parent.iterdir())


def test_a_changed_byte_is_refused_or_changes_nothing(saved):
    whole = saved.read_bytes()
    expected = cc.load(saved).predict(table())
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        changed = bytearray(whole)
        changed[rng.integers(len(whole))] ^= int(rng.integers(1, 256))
        saved.write_bytes(changed)
        try:
            assert (cc.load(saved).predict(table()) == expected).all()  # a date in the zip, say
        except cc.InputError:
            refused += 1
    assert refused > 240


def test_a_file_cut_short_is_refused(saved):
    whole = saved.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 50).astype(int):
        saved.write_bytes(whole[:length])
        with pytest.raises(cc.InputError):
            cc.load(saved)


def rewritten(path, name, change):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            data = old.read(member)
            new.writestr(member, change(data) if member == name else data)
    return path


def test_an_edited_member_is_refused(saved):
    with pytest.raises(cc.InputError, match="not an intact"):
        cc.load(rewritten(saved, "fit.json", lambda data: data.replace(b"high", b"huge")))


def test_a_later_format_is_refused(saved):
    def later(data):
        return json.dumps(json.loads(data) | {"version": archive.VERSION + 1})

    with pytest.raises(cc.InputError, match="version 2"):
        cc.load(rewritten(saved, "manifest.json", later))


def test_a_file_that_unpacks_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "SAVED_BYTES", 5000)
    with pytest.raises(cc.InputError, match="limit"):
        cc.load(saved)


def test_a_record_that_lacks_a_part_is_refused(saved):
    record = archive.read(saved)
    for key in record["model"]:
        model = {name: part for name, part in record["model"].items() if name != key}
        archive.write(saved, record | {"model": model})
        with pytest.raises(cc.InputError, match="not an intact"):
            cc.load(saved)


def test_bad_paths(tmp_path):
    with pytest.raises(cc.InputError, match="absent"):
        cc.load(tmp_path / "absent")
    with pytest.raises(cc.InputError, match="folder"):
        FITS["cube"]().save(tmp_path / "folder" / "fit")
    with pytest.raises(cc.InputError, match="file's name"):
        cc.load(3)


@pytest.mark.parametrize("kind", ["curves", "groups", "binomial", "mixed"])
def test_no_new_rows_give_no_bands(kind):
    assert FITS[kind]().bands(table()[:0]).shape == (0, 6)
