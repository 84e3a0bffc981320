"""A full network's days, made by using the real station files of 2020-001 over and over under new names.

That is the real amount of reading and solving, but the maps mean nothing.
"""

import re
import shutil

from isal import igzip

from ionocore.formats.compression import unpack
from ionocore.solve import admission


def admit_copies():
    """The solve counts copies of a station once. After this it still compares them, but finds none alike."""
    admission._SAME_TECU = 0.0


def redated(path, number):
    """A file of 1 January 2020, moved to another of the first nine days by editing its header and epoch lines."""
    text = unpack(path.read_bytes(), path.name)
    text = re.sub(rb"(?m)^> 2020 ([0 ]1) ([0 ])1 ", rb"> 2020 \1 \g<2>%d " % number, text)
    text = re.sub(rb"(?m)^(  2020    [0 ]1    [0 ])1 ", rb"\g<1>%d " % number, text)
    text = re.sub(rb"(?m)^((?:\*  |#[cd]P)2020  1  )1 ", rb"\g<1>%d " % number, text)
    return igzip.compress(text, 2)


def repeated_day(real, folder, number, stations):
    """The folder of that day of January 2020. Its files are written unless they are there already."""
    if not folder.is_dir():
        unfinished = folder.with_suffix(".part")
        shutil.rmtree(unfinished, ignore_errors=True)
        _write(real, unfinished, number, stations)
        unfinished.rename(folder)
    return folder


def _write(real, folder, number, stations):
    folder.mkdir(parents=True)
    originals = sorted(real.glob("*.crx.gz"))
    for index in range(stations):
        name = folder / f"{index:04X}00XXX_R_202000{number}0000_01D_30S_MO.crx.gz"
        if index >= len(originals):
            name.hardlink_to(folder / f"{index % len(originals):04X}{name.name[4:]}")
        else:
            name.write_bytes(
                originals[index].read_bytes() if number == 1 else redated(originals[index], number)
            )
    for name, pattern in (("COD0OPSFIN", "COD*.EPH.Z"), ("WUM0MGXFIN", "WUM*")):
        orbit = redated(next(real.glob(pattern)), number)
        (folder / f"{name}_202000{number}0000_01D_15M_ORB.SP3.gz").write_bytes(orbit)
    for path in (*real.glob("P*DCB*"), *(real.parent / f"2020-00{number}").glob("codg*")):
        shutil.copyfile(path, folder / path.name)
