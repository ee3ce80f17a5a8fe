"""A card as one SQL query, or as the same steps for Spark's DataFrames."""

from tallycard_builder.exchange.sql.query import ExportedQuery, spark_steps, to_sql

__all__ = ["ExportedQuery", "spark_steps", "to_sql"]
