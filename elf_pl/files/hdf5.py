"""HamLib's HDF5 files, in which each dataset is an operator as OpenFermion prints it."""

import re
from typing import Any

from elf_pl.files.text import MOST_BYTES, FileError, PathLike

MAGIC = b"\x89HDF\r\n\x1a\n"
LISTED = 8  # names of datasets in a message
_INTEGRALS = re.compile(r"integrals|(?:one|two)_?(?:body|electron)|\beri\b|hcore|mo_coeff|\bh[12]e?\b|int[12]e", re.I)
INTEGRALS = (
    "it holds a molecule's integrals or orbitals, and no operator on qubits; map those to qubits first, as with the "
    "Jordan-Wigner transform, and save the Pauli words"
)
NO_OPERATOR = "none of its datasets holds an operator as text, as those of HamLib do"


def _operators(path: PathLike, file: Any) -> list[str]:
    """Return the names of the datasets that may hold an operator, or refuse a file that has none."""
    import h5py

    texts: list[str] = []
    arrays: list[str] = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            is_text = item.shape == () and h5py.check_string_dtype(item.dtype) and not item.external
            (texts if is_text else arrays).append(name)

    file.visititems(visit)
    of_a_molecule = any(map(_INTEGRALS.search, arrays))
    if of_a_molecule:  # its name, its basis and the like are texts too
        texts = [name for name in texts if re.search(r"[XYZ]\d+[ \]]", file[name].asstr(errors="replace")[()])]
    if not texts:
        raise FileError(path, None, INTEGRALS if of_a_molecule else NO_OPERATOR)
    return texts


def read_dataset(path: PathLike, name: str | None) -> str:
    """Return the text of one dataset, which needs no name if it is the only one."""
    try:
        import h5py
    except ImportError:
        raise FileError(path, None, 'reading HDF5 needs h5py: install elf-pl with its extra, as ".[hamlib]"') from None
    try:
        with h5py.File(path, "r") as file:
            names = _operators(path, file)
            chosen = names[0] if name is None and len(names) == 1 else (name or "").strip("/")
            if chosen not in names and chosen and isinstance(file.get(chosen, getlink=True), h5py.HardLink):
                raise FileError(path, None, f"the dataset {chosen} holds no text")
            if chosen not in names:
                listed = ", ".join(names[:LISTED]) + (", ..." if len(names) > LISTED else "")
                raise FileError(
                    path, None, f"name one of its {len(names)} datasets with dataset= or --dataset: {listed}"
                )
            text = file[chosen].asstr(errors="replace")[()]
    except OSError as error:
        raise FileError(path, None, f"not a usable HDF5 file: {error}") from None
    if len(text) > MOST_BYTES:
        raise FileError(path, None, f"the dataset is larger than the limit of {MOST_BYTES // 2**20} MiB")
    return str(text)
