"""The trusted core: from a problem's tables to the verdict on its proof. docs/trusted.md lists it file by file.

It imports only NumPy and SciPy. Its own imports are relative, since it is also installed alone, as `bnb_verify`.
"""
