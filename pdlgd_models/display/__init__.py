"""Tables as text, HTML, LaTeX, CSV and Excel. Nothing here computes a figure."""
