"""How SQL engines differ in behaviour. sqlglot handles their differences in syntax."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from tallycard.card import Operator
from tallycard.errors import SpecError, listing, nearest, quote


@dataclass(frozen=True, kw_only=True)
class SqlDialect:
    """One database's ways of writing what has no portable form, and its limits."""

    #: As sqlglot knows it.
    name: str
    #: The tests run its queries on the real engine.
    tested: bool = False
    #: Its own ways to write some of `FORMS`, in its own SQL.
    forms: Mapping[str, str] = field(default_factory=dict)
    #: A character, by its `code` point or its `utf8` bytes in hexadecimal.
    character: str = "CHR({code})"
    #: Characters whose meaning inside a literal depends on a setting.
    unsafe: str = ""
    #: How it says that text has a shape, and that it is like a pattern.
    shapes: Literal["regex", "glob", "like"] = "regex"
    like: Literal["escape", "glob", "backslash"] = "escape"
    extremes: tuple[str, str] = ("LEAST", "GREATEST")
    extremes_skip_nulls: bool = False
    #: A step's query. A limit that stops no row keeps an optimizer from writing each step out in
    #: the next, which would multiply the work at every step.
    step: str = "SELECT{}"
    #: The case in which it keeps a name that was not quoted, if that matters.
    case: Literal["upper", "lower"] | None = None
    longest_name: int | None = None
    #: How deeply one CASE may stand inside others.
    deepest_case: int | None = None
    refused: tuple[Operator, ...] = ()
    notes: tuple[str, ...] = ()


#: In sqlglot's own dialect. `:a`, `:b` and `:c` are the arguments. A function with the prefix
#: `VERBATIM_` is written as it is named, where sqlglot would put a near equivalent.
FORMS = {
    "double": "CAST(:a AS DOUBLE)",
    "whole": "CAST(:a AS BIGINT)",
    "as_text": "CAST(:a AS TEXT)",
    "by_code_point": ":a",
    # A value through which an optimizer may not push a caller's filter on the answer. Written in
    # terms of the table's columns, a filter on the fourth reason would have millions of terms.
    "fenced": ":a",
    "infinity": "CAST('Infinity' AS DOUBLE)",
    "not_nan": "CASE WHEN :a <> CAST('NaN' AS DOUBLE) THEN :a END",
    "matches": "REGEXP_LIKE(:a, :b)",
    "floor": "FLOOR(:a)",
    "ceil": "CEIL(:a)",
    "modulo": ":a % :b",
    "log10": "VERBATIM_LOG10(:a)",
    "length": "LENGTH(:a)",
    "position": "STR_POSITION(:a, :b)",
}
# Five more have no common form. `date_text` prints a date or a timestamp in ISO form, where
# `as_text` would not, and anything else as it is.
# `is_exact` says that a column's type casts straight to the
# double that it means, and `is_fraction` that it is a float or a decimal. Where there are no
# regular expressions, `is_number` says that text is a number, and `is_digits` that it is digits.

_NO_NAN = {"not_nan": ":a", "infinity": "1.7976931348623157e308"}
_IEEE_NAN = {"not_nan": "CASE WHEN :a = :a THEN :a END"}

_MYSQL_TYPE = "VERBATIM_JSON_TYPE(VERBATIM_JSON_EXTRACT(VERBATIM_JSON_ARRAY(:a), '$[0]'))"

# It has no remainder of doubles, and a cast to numeric keeps 15 digits. So each number is taken
# apart into its whole significand and its exponent.
_POSTGRES_MODULO = """(
    SELECT SIGN(:a) * POWER(CAST(2 AS DOUBLE PRECISION), LEAST(ea, eb) - 1075) * CAST(MOD(
        (a - (ea - 1) * 4503599627370496) * POWER(2.0, ea - LEAST(ea, eb)),
        (b - (eb - 1) * 4503599627370496) * POWER(2.0, eb - LEAST(ea, eb))
    ) AS DOUBLE PRECISION)
    FROM (
        SELECT a, b, GREATEST(a >> 52, 1) AS ea, GREATEST(b >> 52, 1) AS eb
        FROM (SELECT
            CAST(CAST('x' || ENCODE(FLOAT8SEND(ABS(:a)), 'hex') AS BIT(64)) AS BIGINT) AS a,
            CAST(CAST('x' || ENCODE(FLOAT8SEND(ABS(:b)), 'hex') AS BIT(64)) AS BIGINT) AS b
        ) AS bits
    ) AS parts
)"""

_SPARK = SqlDialect(
    name="spark",
    tested=True,
    forms={
        "is_exact": "TYPEOF(:a) IN ('double', 'bigint', 'int', 'smallint', 'tinyint') "
        "OR TYPEOF(:a) LIKE 'decimal%'",
        "is_fraction": "TYPEOF(:a) IN ('double', 'float') OR TYPEOF(:a) LIKE 'decimal%'",
        "not_nan": "NANVL(:a, NULL)",
        "fenced": "CASE WHEN SPARK_PARTITION_ID() >= 0 THEN :a END",
        # Its own give a BIGINT, which cannot hold every double.
        "floor": "CASE WHEN ABS(:a) < 1e16 THEN CAST(FLOOR(:a) AS DOUBLE) ELSE :a END",
        "ceil": "CASE WHEN ABS(:a) < 1e16 THEN CAST(CEIL(:a) AS DOUBLE) ELSE :a END",
    },
    character="CAST(UNHEX('{utf8}') AS STRING)",
    # It puts a setting's value in place of `${name}`, even inside a literal.
    unsafe="\\'{",
    notes=(
        "It runs several times faster with spark.sql.codegen.hugeMethodLimit set to 8000. A card "
        "of over 50 steps may need spark.sql.analyzer.maxIterations raised.",
    ),
    extremes_skip_nulls=True,
)

_ALL = [
    SqlDialect(
        name="duckdb",
        tested=True,
        forms={
            "is_exact": "TYPEOF(:a) IN ('DOUBLE', 'BIGINT', 'INTEGER', 'SMALLINT', 'TINYINT')",
            "is_fraction": "TYPEOF(:a) IN ('DOUBLE', 'FLOAT') OR TYPEOF(:a) LIKE 'DECIMAL%'",
            "by_code_point": ':a COLLATE "C"',
            "fenced": "CASE WHEN RANDOM() < 2 THEN :a END",
        },
        extremes_skip_nulls=True,
    ),
    SqlDialect(
        name="sqlite",
        tested=True,
        forms={
            "is_exact": "TYPEOF(:a) IN ('real', 'integer')",
            "is_fraction": "TYPEOF(:a) = 'real'",
            # A comparison makes a number of text only if all of the text is one.
            "is_number": "CAST(:a AS REAL) = :a OR CAST(:a AS NUMERIC) = :a",
            "is_digits": ":a <> '' AND NOT :a GLOB '*[^0-9]*'",
            "matches": ":a GLOB :b",
            "infinity": "9e999",
            "not_nan": ":a",
            "modulo": "VERBATIM_MOD(:a, :b)",
            # Its own is a little off in some releases, even at a power of ten.
            "log10": "CASE WHEN POWER(10, ROUND(VERBATIM_LOG10(:a))) = :a "
            "THEN ROUND(VERBATIM_LOG10(:a)) ELSE VERBATIM_LOG10(:a) END",
        },
        character="CHAR({code})",
        shapes="glob",
        like="glob",
        extremes=("MIN", "MAX"),
        step="SELECT{}\nLIMIT -1 OFFSET 0",
        notes=(
            "SQLite must have its math functions, as most builds have since 3.35. It may misread "
            "the last bit of a number with over four decimal places that is stored as text.",
        ),
    ),
    SqlDialect(
        name="postgres",
        tested=True,
        forms={
            "is_exact": "PG_TYPEOF(:a) IN ('float8', 'int8', 'int4', 'int2')",
            "is_fraction": "PG_TYPEOF(:a) IN ('float8', 'float4', 'numeric')",
            "by_code_point": ':a COLLATE "C"',
            "not_nan": "NULLIF(:a, CAST('NaN' AS DOUBLE PRECISION))",
            "modulo": _POSTGRES_MODULO,
            "position": "VERBATIM_STRPOS(:a, :b)",
            "log10": "VERBATIM_LOG(:a)",
        },
        unsafe="\\",
        extremes_skip_nulls=True,
        step="SELECT{}\nOFFSET 0",
        case="lower",
        longest_name=63,
        notes=("PostgreSQL stops the query if a number is too large or too small for a double.",),
    ),
    _SPARK,
    replace(_SPARK, name="databricks", tested=False),
    SqlDialect(name="bigquery", forms=_IEEE_NAN, like="backslash", refused=("modulo",)),
    SqlDialect(
        name="mysql",
        tested=True,
        forms={
            **_NO_NAN,
            # A FLOAT prints six digits. They are what it means only if they give it back.
            "is_exact": f"CASE WHEN {_MYSQL_TYPE} <> 'DOUBLE' THEN FALSE "
            "WHEN ABS(:a) > 1e38 THEN TRUE "
            "ELSE CAST(CONVERT(:a USING utf8mb4) AS FLOAT) <> :a END",
            "is_fraction": f"{_MYSQL_TYPE} IN ('DOUBLE', 'DECIMAL')",
            "as_text": "CONVERT(:a USING utf8mb4)",
            "by_code_point": ":a COLLATE utf8mb4_0900_bin",
        },
        character="CONVERT(UNHEX('{utf8}') USING utf8mb4)",
        unsafe="\\",
        step="SELECT{}\nLIMIT 18446744073709551615",
        notes=(
            "MySQL has no infinity. The largest double stands for it, and arithmetic that goes "
            "past that stops the query. A FLOAT of over six digits on a cut may take the next bin.",
        ),
    ),
    SqlDialect(
        name="oracle",
        forms={
            "as_text": "TO_CHAR(:a)",
            # TO_CHAR follows the session's NLS_DATE_FORMAT, and a format would not suit text.
            "date_text": "VERBATIM_JSON_VALUE(VERBATIM_JSON_ARRAY(:a), '$[0]')",
            "infinity": "TO_BINARY_DOUBLE('INF')",
            "not_nan": "NANVL(:a, NULL)",
            "double": "VERBATIM_TO_BINARY_DOUBLE(:a)",
            "whole": "CAST(:a AS NUMBER(19))",
            "log10": "LOG(10, :a)",
        },
        character="TO_CHAR(NCHR({code}))",
        unsafe="&",
        step="SELECT /*+ NO_MERGE */{}",
        case="upper",
        # It takes empty text for null, and passes over null where texts are joined.
        refused=("substring", "right", "concat", "replace", "trim"),
        notes=("Oracle must be 18c or later.",),
    ),
    SqlDialect(
        name="redshift",
        forms={"log10": "VERBATIM_LOG(:a)"},
        unsafe="\\",
        step="SELECT{}\nOFFSET 0",
        refused=("modulo",),
    ),
    SqlDialect(name="snowflake", forms={"by_code_point": "COLLATE(:a, '')"}, case="upper"),
    SqlDialect(name="trino", forms=_IEEE_NAN),
    SqlDialect(
        name="tsql",
        forms={
            **_NO_NAN,
            "as_text": "CAST(:a AS NVARCHAR(4000))",
            # The style 121 is yyyy-mm-dd hh:mi:ss, and makes no difference to text or a number.
            "date_text": "VERBATIM_CONVERT(NVARCHAR(4000), :a, 121)",
            "by_code_point": ":a COLLATE Latin1_General_100_BIN2",
            "is_number": ":a LIKE '%[0-9]%' AND TRY_CAST(:a AS FLOAT) IS NOT NULL",
            "is_digits": ":a <> '' AND :a NOT LIKE '%[^0-9]%'",
            "matches": ":a LIKE :b",
            "length": "LEN(:a + '.') - 1",
        },
        character="NCHAR({code})",
        shapes="like",
        step="SELECT TOP 9223372036854775807{}",
        deepest_case=10,
        refused=("modulo",),
        notes=("SQL Server must be 2022 or later, which has GREATEST.",),
    ),
]

DIALECTS = {dialect.name: dialect for dialect in _ALL}
_ALIASES = {"postgresql": "postgres", "sqlserver": "tsql", "mssql": "tsql", "athena": "trino"}


def dialect_named(name: str) -> SqlDialect:
    key = name.strip().lower()
    if (found := DIALECTS.get(_ALIASES.get(key, key))) is None:
        raise SpecError(
            f"There is no SQL dialect {quote(name)}.{nearest(name, DIALECTS)} "
            f"The dialects are {listing(DIALECTS, len(DIALECTS))}."
        )
    return found
