"""From the bytes of a file to a DataFrame.

`reader` runs the steps. `archives` unpacks the file. A text file or a worksheet then becomes a
*grid* of raw cells (`grids`), which loses its titles and totals (`header`, `totals`) and has each
column read as numbers, flags, dates or labels (`cells`). `typed` reads the formats that need none
of this.
"""
