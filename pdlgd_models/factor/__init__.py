"""The structural factor model of docs/models.md, Witzany's tables, and low-default bounds.

`model` is the public class. It maps a loss driver to a loss with `transform`, finds the rates given
the systematic factors with `conditional`, and from those gets the infinite portfolio's
distributions (`limit`) and a finite one's scenarios (`scenarios`).
"""
