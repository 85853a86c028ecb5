"""Tables as text, HTML, LaTeX, CSV and Excel, and the look of pictures. Nothing is computed."""
