"""Saves a frame in each format that a library can write."""

import bz2
import gzip
import lzma
import zipfile

import pandas as pd
import pyreadstat
import rdata
import xlwt


def csv_bytes(frame):
    return frame.to_csv(index=False).encode()


def cells(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def write_xls(rows, path, merges=()):
    book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for column, cell in enumerate(row):
            if cell is not None:
                sheet.write(number, column, cell, *[dates] * hasattr(cell, "year"))
    for top, bottom, column in merges:
        sheet.merge(top, bottom, column, column)
    book.save(path)


def write_zip(files, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


class NamedVectors(rdata.conversion.ConverterFromPythonToR):
    """Writes a Series as R's vector with names."""

    def convert_to_r_object(self, data):
        if not isinstance(data, pd.Series):
            return super().convert_to_r_object(data)
        vector = super().convert_to_r_object(data.to_numpy())
        vector.attributes = self.convert_to_r_attributes({"names": data.index.to_numpy(str)})
        vector.info.attributes = True
        return vector


def write_rds(frame, path, attributes=None):
    """The library writes no dates, so they get R's class by hand. So do columns in `attributes`."""
    dates = [at for at, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    days = {frame.columns[at]: (frame.iloc[:, at] - pd.Timestamp(0)).dt.days.astype(float) for at in dates}
    texts = {
        name: one.astype("string[python]") for name, one in frame.items() if one.dtype in (object, "str")
    }
    converter = rdata.conversion.ConverterFromPythonToR()
    whole = converter.convert_to_r_data(frame.assign(**days, **texts))
    for at, own in (attributes or {at: {"class": "Date"} for at in dates}).items():
        column = whole.object.value[at]
        column.attributes = NamedVectors().convert_to_r_attributes(own)
        column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(path, whole, file_type="rds")


def write_parquet_folder(frame, path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    for number, start in enumerate(range(0, len(frame), 10)):
        frame[start : start + 10].to_parquet(path / f"part-{number}.parquet", index=False)


def through_file(write):
    def save(frame, path):
        with path.open("wb") as file:
            write(frame, file)

    return save


def as_json(**options):
    return lambda frame, path: frame.to_json(path, date_format="iso", compression=None, **options)


WRITERS = {
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "old dta": lambda frame, path: frame.fillna({"kind": ""}).to_stata(path, write_index=False, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "rds": write_rds,
    "xls": lambda frame, path: write_xls(cells(frame), path),
    "xlsx": through_file(lambda frame, file: frame.to_excel(file, index=False, engine="openpyxl")),
    "ods": through_file(lambda frame, file: frame.to_excel(file, index=False, engine="odf")),
    **{f"json {one}": as_json(orient=one) for one in ("records", "columns", "index", "split", "table")},
    "jsonl": as_json(orient="records", lines=True),
    "feather": lambda frame, path: frame.to_feather(path),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "parquet folder": write_parquet_folder,
    "zip": lambda frame, path: write_zip({"t.csv": csv_bytes(frame), "__MACOSX/._t.csv": "x"}, path),
    "gz": lambda frame, path: path.write_bytes(gzip.compress(csv_bytes(frame))),
    "bz2": lambda frame, path: path.write_bytes(bz2.compress(csv_bytes(frame))),
    "xz": lambda frame, path: path.write_bytes(lzma.compress(csv_bytes(frame))),
}
if hasattr(pyreadstat, "write_sas7bdat"):
    WRITERS["sas7bdat"] = lambda frame, path: pyreadstat.write_sas7bdat(frame, str(path))
