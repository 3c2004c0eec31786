"""Bernoulli sampling inside DuckDB, with the estimate made by sumwise.

The database keeps each order with a chance in proportion to its amount, and only those rows leave
it. The costly part, an audit that finds each order's overcharge, runs on them alone.
"""

import duckdb
import numpy as np
from sumwise import sums

db = duckdb.connect(config={"threads": 1})  # with one thread, the seed fixes random()
db.execute("SELECT setseed(0.5)")
db.execute("""
    CREATE TABLE orders AS
    SELECT range AS id, 10 / pow(1 - random(), 0.6) AS amount FROM range(2000000)
""")

rows = db.execute(
    """
    SELECT * FROM (
        SELECT id, amount, least(1, $expected * amount / sum(amount) OVER ()) AS q FROM orders
    ) WHERE random() < q
    """,
    {"expected": 4000},
).fetchnumpy()


def audit(orders: dict[str, np.ndarray]) -> np.ndarray:
    """Stands for costly work on each order."""
    return orders["amount"] * np.where(orders["id"] % 7 < 2, 0.15, 0.0)


sample = sums.observed(weights=1 / rows["q"], selection="bernoulli")
totals = sample.total({"overcharge": audit(rows), "amount": rows["amount"]})
print(f"From {len(sample):,} of 2,000,000 orders:\n{totals}")
print("share overcharged:", totals.derive(lambda t: t[0] / t[1]))

everything = db.execute("SELECT id, amount FROM orders").fetchnumpy()
overcharge, amount = audit(everything).sum(), everything["amount"].sum()
print(
    f"\nAuditing them all gives {overcharge:,.0f} of {amount:,.0f}, or {overcharge / amount:.4f}."
)
