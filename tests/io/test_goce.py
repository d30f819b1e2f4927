"""The GOCE readers, on files made to the documented layout, and the gradient CSV."""

import gzip
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest

from odlib import time as times
from odlib.errors import InputError, InputWarning
from odlib.io import goce

SECOND = 1062633600  # 2013-09-08 is the first day of GPS week 1757
CSV = "time,vxx,vyy,vzz,vxy,vxz,vyz,qw,qx,qy,qz\n"


def level_1b(seconds=(0, 1, 2)):
    stamps = [f'<Tt_GPS unit="s">{SECOND + k}.123456789</Tt_GPS>' for k in seconds]
    tensor = '<Gravity_Grad_Tensor><U_G unit="1/s^2">+1e-6 2e-6 -3E-006 4e-6 5e-6 6e-6</U_G></Gravity_Grad_Tensor>'
    turn = "<Corr_Quat><Q_Grad>0.0 0.6 0.0 0.8</Q_Grad></Corr_Quat>"
    return "\n".join(
        [
            '<?xml version="1.0"?><Earth_Explorer_File xmlns="urn:goce"><Data_Block><EGG_GGT_DS>',
            *(f"<EGG_GGT_1i>{stamp}{tensor}<Qual_Flag>0</Qual_Flag></EGG_GGT_1i>" for stamp in stamps),
            "</EGG_GGT_DS><EGG_IAQ_DS>",
            *(f"<EGG_IAQ_1i>{stamp}{turn}</EGG_IAQ_1i>" for stamp in stamps),
            "</EGG_IAQ_DS></Data_Block></Earth_Explorer_File>",
        ]
    )


def science_orbit(padding=0):
    def record(second, x, velocity):
        date = "<Year>2013</Year><Month>9</Month><Day_of_Month>8</Day_of_Month><Hour>0</Hour><Minute>1</Minute>"
        return (
            f"<SP3c_Record><Time_Information><GPS_Time><Start><Gregorian>{date}<Second>{second}</Second></Gregorian>"
            "</Start></GPS_Time></Time_Information><List_of_Satellite_IDs><L15>"
            f"<Position><X>{x}</X><Y>0</Y><Z>0</Z></Position>{velocity}</L15></List_of_Satellite_IDs></SP3c_Record>\n"
        )

    moving = "<Velocity><X>0</X><Y>77000</Y><Z>1.5</Z></Velocity>"
    kinematic, smooth = (
        record(0.25, 6601, "") + record(1.25, 0, ""),
        record(0, 6600.5, moving) + record(10, 6600, moving),
    )
    return (
        f"<Data_Block><SST_PSO_2><SST_PRP_2><PDF_File>{'QUJD' * padding}</PDF_File></SST_PRP_2>"
        f"<SST_PKI_2><List_of_SP3c_Records>{kinematic}</List_of_SP3c_Records></SST_PKI_2>"
        f"<SST_PRD_2><List_of_SP3c_Records>{smooth}</List_of_SP3c_Records></SST_PRD_2></SST_PSO_2></Data_Block>"
    )


@pytest.fixture
def saved(tmp_path):
    def save(text, name="product"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def test_level_1b_keeps_nanoseconds_and_moves_the_scalar_first(saved):
    found = goce.read_gradients(saved(level_1b()))
    assert found.epochs[1] == found.attitude_epochs[1] == times.gps("2013-09-08T00:00:01.123456789")
    assert found.values[2].tolist() == [1e-6, 2e-6, -3e-6, 4e-6, 5e-6, 6e-6]
    assert found.quaternions[0].tolist() == [0.8, 0, 0.6, 0]


def test_overlapping_files_merge(saved):
    merged = goce.Gradients.merge([goce.read_gradients(saved(level_1b(k))) for k in ((2, 3), (0, 1, 2))])
    assert times.seconds(merged.epochs, merged.epochs[0]).tolist() == [0, 1, 2, 3] and len(merged.quaternions) == 4


def test_the_two_orbits_are_told_apart(saved):
    smooth, kinematic = (goce.read_science_orbit(saved(science_orbit()), kind) for kind in (False, True))
    assert smooth.positions[:, 0, 0].tolist() == [6600500, 6600000]
    np.testing.assert_allclose(smooth.velocities[0, 0], [0, 7700, 0.15])
    assert kinematic.epochs[0] == times.gps("2013-09-08T00:01:00.25") and kinematic.velocities is None
    assert np.isnan(kinematic.positions[1]).all()


def test_archives_are_streamed(saved, tmp_path):
    block, header = saved(science_orbit(padding=2_500_000), "a.DBL"), saved("<Header/>", "a.HDR")
    with tarfile.open(tmp_path / "a.TGZ", "w:gz") as tar, zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for path in (header, block):
            tar.add(path, path.name)
            archive.write(path, path.name)
    (tmp_path / "a.gz").write_bytes(gzip.compress(block.read_bytes()))
    tracemalloc.start()
    counts = [len(goce.read_science_orbit(tmp_path / name).epochs) for name in ("a.DBL", "a.TGZ", "a.zip", "a.gz")]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts == [2] * 4 and peak < block.stat().st_size / 5


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("</Data_Block></Earth_Explorer_File>", "", "line 9: not valid XML, or cut off"),
        (" 6e-6", "", "line 2: .*5 numbers, not 6"),
        ("4e-6", "four", "line 2: .*four"),
        ("1/s^2", "E", "line 2: .*in 'E'"),
        (f"{SECOND + 1}.", "noon", "line 3: .*GPS seconds"),
        ("Q_Grad", "Q", "line 6: .*lacks Corr_Quat/Q_Grad"),
        ("EGG_IAQ_1i", "Other", "no quaternions"),
        ("EGG_GGT_1i", "Other", "no gradients"),
        ("?><", '?><!DOCTYPE a [<!ENTITY b "c">]><', "entities"),
    ],
)
def test_damaged_xml(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        goce.read_gradients(saved(level_1b().replace(old, new)))


def test_the_wrong_product_and_no_file(saved, tmp_path):
    with pytest.raises(InputError, match="no orbit records"):
        goce.read_science_orbit(saved(level_1b()))
    with pytest.raises(InputError, match="cannot be read"):
        goce.read_gradients(tmp_path / "absent")


def test_csv_round_trip_is_exact(saved, tmp_path):
    found = goce.read_gradients(saved(level_1b()))
    goce.write_gradients(tmp_path / "a.csv", found.epochs, found.values / 3, found.quaternions)
    again = goce.read_gradients(tmp_path / "a.csv")
    assert np.array_equal(again.epochs, found.epochs) and np.array_equal(again.values, found.values / 3)


def test_csv_in_eotvos_with_a_missing_value(saved):
    header = "Time (UTC);Vxx (E);Vyy (E);Vzz (E);Vxy (E);Vxz (E);Vyz (E);qx;qy;qz;qw\n"
    rows = "2013-09-08 00:00:00;-1380,5;2;3;4;5;6;0;0;0;1\n2013-09-08 00:00:30;1;;3;4;5;6;0;0;0;1\n"
    with pytest.warns(InputWarning, match="1 records lack a value"):
        found = goce.read_gradients(saved(header + rows))
    assert found.epochs.tolist() == [times.gps("2013-09-08T00:00:16").item()]
    assert found.values[0, 0] == pytest.approx(-1.3805e-6) and found.quaternions[0, 0] == 1


@pytest.mark.parametrize(
    "row, cause",
    [("0,0,0,0,0,0,1,0,0.1,0", "line 2: the quaternion has length 1.00499"), ("1380,0,0,0,0,0,1,0,0,0", "vxx_E")],
)
def test_bad_csv(saved, row, cause):
    with pytest.raises(InputError, match=cause):
        goce.read_gradients(saved(f"{CSV}2013-09-08T00:00:00,{row}\n"))
