"""Results as people read them: sentences, tables, pictures and the HTML report."""
