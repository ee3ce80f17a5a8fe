"""An answer as the kind of frame that the caller asked for. pandas is imported only then."""

from typing import Any, Literal, TypeAlias

import polars as pl

from tallycard.errors import SpecError, quote

Output: TypeAlias = Literal["polars", "pandas"]


def check_output(output: Output) -> None:
    if output not in ("polars", "pandas"):
        raise SpecError(f'The output must be "polars" or "pandas", not {quote(str(output))}.')


def as_output(frame: pl.DataFrame, output: Output, index: Any = None) -> Any:
    """The frame itself, or a pandas copy with this index, which is made without pyarrow."""
    check_output(output)
    if output == "polars":
        return frame
    try:
        import pandas
    except ImportError:
        raise SpecError('output="pandas" needs pandas. Install it: pip install pandas') from None

    columns = {}
    for column in frame:
        if column.dtype.is_integer() and column.has_nulls():
            dtype = "UInt64" if column.dtype == pl.UInt64 else "Int64"
            columns[column.name] = pandas.array(column.to_list(), dtype=dtype)
        else:
            columns[column.name] = column.to_numpy()
    return pandas.DataFrame(columns, index=index)
