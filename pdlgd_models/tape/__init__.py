"""From a tape with one row a loan to a row for each loan and period at risk, or to counts.

`events` reads a column that marks defaults or prepayments, and `dates` finds each loan's days.
`spells` turns those into runs of periods, which `tables` lays out and `description` describes.
"""
