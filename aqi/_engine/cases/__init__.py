"""The compiled loops of `aqi.cases`.

Each file is self-contained and imports only from `aqi._support`, so an edit to `aqi.cases` costs no compilation.
Every function gives the same bits as plain Python and compiled. To keep it so, use `math` and not numpy on scalars,
write a square as a product, and add up floats in a loop, because numpy sums an array in another order.
"""
