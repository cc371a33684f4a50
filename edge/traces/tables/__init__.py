"""Tables as people save them: delimited text in any common encoding, or an xlsx workbook."""
