"""NumPy's .npy files: a two-dimensional array of numbers, or an array of named fields."""

from __future__ import annotations

import math
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dcsr_core.errors import InputError
from dcsr_core.files.names import clean_name
from dcsr_core.files.rows import Column, Dialect, Sheet, check_size, text_array


def read_npy(stream: IO[bytes], dialect: Dialect) -> Sheet:
    """The table in a .npy file. Its header is checked first, and nothing is unpickled."""
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        kinds = [kind[name] for name in kind.names] if kind.names else [kind]
        if len(shape) != (1 if kind.names else 2) or 0 in shape or any(k.kind not in "biuf" for k in kinds):
            raise InputError(
                f"It is a NumPy array of {kind!s:.100} with shape {shape}. Save rows and columns of real "
                "numbers, as with numpy.save(path, numpy.column_stack([X, y]))."
            )
        check_size(shape[0], len(kinds) * math.prod(shape[1:]))
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise InputError(f"It is not a readable .npy file ({error!s:.100}). Write it again.") from error
    fields = array.dtype.names
    parts = [array[name] for name in fields] if fields else list(array.T)
    names = [clean_name(name) for name in fields] if fields else [f"x{i}" for i in range(len(parts))]
    columns = [Column(name, part.astype(np.float64)) for name, part in zip(names, parts, strict=True)]
    for i in dialect.text_columns(names):
        columns[i].text = text_array(parts[i].tolist())
    notes = [] if fields else [f"The columns are named x0 to {names[-1]}."]
    return Sheet(columns, np.arange(1, len(array) + 1), notes)
