"""HamLib's HDF5 files, in which each dataset is an operator as OpenFermion prints it."""

from elf_pl.files.text import MOST_BYTES, FileError, PathLike

MAGIC = b"\x89HDF\r\n\x1a\n"
LISTED = 8  # names of datasets in a message


def read_dataset(path: PathLike, name: str | None) -> str:
    """Return the text of one dataset, which needs no name if it is the only one."""
    try:
        import h5py
    except ImportError:
        raise FileError(path, None, 'reading HDF5 needs h5py: install elf-pl with its extra, as ".[hamlib]"') from None
    try:
        with h5py.File(path, "r") as file:
            names: list[str] = []
            file.visititems(lambda found, item: names.append(found) if isinstance(item, h5py.Dataset) else None)
            chosen = names[0] if name is None and len(names) == 1 else (name or "").strip("/")
            if chosen not in names:
                listed = ", ".join(names[:LISTED]) + (", ..." if len(names) > LISTED else "")
                raise FileError(
                    path, None, f"name one of its {len(names)} datasets with dataset= or --dataset: {listed}"
                )
            dataset = file[chosen]
            if dataset.shape != () or h5py.check_string_dtype(dataset.dtype) is None or dataset.external:
                raise FileError(path, None, f"the dataset {chosen} holds no text")
            text = dataset.asstr(errors="replace")[()]
    except OSError as error:
        raise FileError(path, None, f"not a usable HDF5 file: {error}") from None
    if len(text) > MOST_BYTES:
        raise FileError(path, None, f"the dataset is larger than the limit of {MOST_BYTES // 2**20} MiB")
    return str(text)
