import bz2
import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from lp_gym import InputError
from lp_gym.inputs.scenarios.request import resolve
from lp_gym.inputs.tables import text
from lp_gym.inputs.traces.channel import trace_channel

RNG = np.random.default_rng(0)
TIMES, SNR = np.arange(50) + 5.0 * (np.arange(50) >= 20), RNG.normal(5, 6, 50)
H = RNG.normal(size=50) + 1j * RNG.normal(size=50)
FRAME = pd.DataFrame({"time": TIMES, "snr": SNR})
CSV = FRAME.to_csv(index=False).encode()


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def matlab_73(path, **arrays):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        file.update({name: values[None] for name, values in arrays.items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def parquet(path):
    pytest.importorskip("pyarrow")
    FRAME.assign(time=pd.to_datetime(TIMES, unit="s", utc=True)).to_parquet(path)


TABLES = {
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV)),
    "a.jsonl.bz2": lambda path: path.write_bytes(bz2.compress(FRAME.to_json(orient="records", lines=True).encode())),
    "a.zip": lambda path: path.write_bytes(zipped(**{"logs/a.csv": CSV, "__MACOSX/._a.csv": b"x"})),
    "a.npz": lambda path: np.savez_compressed(path, time=TIMES, snr=SNR, carrier=3.5e9),
    "a.npy": lambda path: np.save(path, FRAME.to_records(index=False)),
    "a.mat": lambda path: savemat(path, {"t": TIMES, "snr": SNR[:, None], "note": "text"}, do_compression=True),
    "struct.mat": lambda path: savemat(path, {"log": {"time": TIMES, "snr": SNR}}),
    "new.mat": lambda path: matlab_73(path, time=TIMES, snr=SNR),
    "a.parquet": parquet,
}
COEFFICIENTS = {
    "h.npy": lambda path: np.save(path, H[None]),
    "h.npz": lambda path: np.savez(path, time=TIMES, h=H),
    "h.mat": lambda path: savemat(path, {"H": H}),
    "new.mat": lambda path: matlab_73(path, H=H.view([("real", "f8"), ("imag", "f8")])),
    "h.txt": lambda path: np.savetxt(path, H),
    "matlab.csv": lambda path: path.write_text("".join(f"{h.real}{h.imag:+}i\n" for h in H)),
    "parts.csv": lambda path: pd.DataFrame({"h_re": H.real, "h_im": H.imag}).to_csv(path, index=False),
}


def read(path, *settings):
    options = resolve(None, path, settings)[1]["channel"]
    (found,) = trace_channel(**{key: value for key, value in options.items() if key != "kind"}).collection.read.values()
    return found.links[0]


@pytest.mark.parametrize("name", TABLES)
def test_a_table(name, tmp_path):
    TABLES[name](tmp_path / name)
    found = read(tmp_path / name)
    np.testing.assert_allclose(found.gains, 10 ** (SNR / 10), rtol=1e-9)
    assert np.flatnonzero(found.after_gap).tolist() == [20]


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_complex_coefficients_become_power_gains(name, tmp_path):
    COEFFICIENTS[name](tmp_path / name)
    np.testing.assert_allclose(read(tmp_path / name).gains, np.abs(H) ** 2)


def test_a_matrix_needs_a_column(tmp_path):
    np.save(path := tmp_path / "h.npy", np.stack([H, 2 * H]))
    with pytest.raises(InputError, match=r"channel\.column=1"):
        read(path)
    np.testing.assert_allclose(read(path, "column=2").gains, 4 * np.abs(H) ** 2)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("It was unpickled.",)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(name, save, tmp_path):
    save(tmp_path / name, np.array([Trap(), Trap()]))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / name)


@pytest.mark.parametrize("name", ["a.gz", "a.zip", "a.npz", "a.mat"])
def test_the_limit_is_on_what_a_file_expands_to(name, tmp_path, monkeypatch):
    path, zeros = tmp_path / name, np.zeros(2**18)
    {
        "a.gz": lambda: path.write_bytes(gzip.compress(b"1\n" * 2**20)),
        "a.zip": lambda: path.write_bytes(zipped(a=b"1\n" * 2**20)),
        "a.npz": lambda: np.savez_compressed(path, zeros),
        "a.mat": lambda: savemat(path, {"snr": zeros}, do_compression=True),
    }[name]()
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="past the limit"):
        read(path)


@pytest.mark.parametrize("name", TABLES)
def test_a_file_cut_short_gets_one_line(name, tmp_path):
    TABLES[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=name):
        read(path)


def test_a_missing_library_names_its_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"\.\[parquet\]"):
        read(write(b"PAR1\0\0PAR1", ".parquet"))
