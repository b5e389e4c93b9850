"""Workbooks as people and spreadsheet programs leave them."""

import zipfile

import openpyxl


def saved_workbook(path, change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(path)
    return path


def edited(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)
    return path


def reorder(sheet, order):
    """Put the rows under the header in this order. Those that it lacks are deleted."""
    rows = list(sheet.values)[1:]
    sheet.delete_rows(2, len(rows))
    for number, k in enumerate(order, 2):
        for column, value in enumerate(rows[k], 1):
            sheet.cell(number, column, value)


def patched(path, old, new):
    """Change the workbook's XML, for what openpyxl does not write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old.encode() in content for content in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old.encode(), new.encode()))
    return path
